"""Prints the values that Storm finds, as a JSON list with a list for each model.

Usage: storm.py MODEL PROPERTIES ... With empty PROPERTIES, a JANI model's own are checked.
"""

import json
import sys

import stormpy


def values(path: str, text: str) -> list[float]:
    if path.endswith(".jani"):
        model, properties = stormpy.parse_jani_model(path)
    else:
        model, properties = stormpy.parse_prism_program(path, prism_compatibility=True), []
    found = []
    for prop in stormpy.parse_properties(text, model) if text else properties:
        chain = stormpy.build_model(model, [prop])
        result = stormpy.model_checking(chain, prop)
        found.append(float(result.get_value(chain.initial_states[0])))
    return found


if __name__ == "__main__":
    print(json.dumps(list(map(values, sys.argv[1::2], sys.argv[2::2]))))
