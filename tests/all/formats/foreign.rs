//! Files of formats that are not read.

use tuckov::formats::{ReadOptions, decode, read_str};

use super::support::*;

#[test]
fn a_known_format_is_named_by_its_content() {
    for (text, name) in [
        (&b"// pumps\ntoplevel \"Plant\";\n\"Plant\" and \"A\" \"B\";"[..], "Galileo"),
        (b"|0|\n|\nf 0 2 0 2 0 0 0", "GreatSPN"),
        (b"|256\n%\n|", "GreatSPN"),
        (b"f = 0.1;\nUp = (fail, f).Down;\nDown = (repair, 2).Up;\nUp", "PEPA"),
        (b"const int N = 2;\nprocess P() { rate(2) {= x = 1 =}; P() }", "Modest"),
        (b"<?xml version='1.0'?><sbml level='3'/>", "SBML"),
        (b"<net id='0' netclass='eDSPN'/>", "TimeNET"),
        (b"// Exported by storm\n@type: CTMC\n@nr_states\n2\n@model\nstate 0", "DRN"),
        (b"2 2\n0 1 0.5 go\n1 0 2", ".tra"),
        (b"ctmc\n0 1 0.5\n1 0 2", ".tra"),
        (b"#include \"user.h\"\nvoid net() { place(\"p\"); }", "SPNP"),
        (b"markov m\n0 1 2\nend", "SHARPE"),
        (b"#const N#\nctmc module m endmodule", "prismpp"),
        (b"P=? [ F x=1 ]", "property file"),
        (b"\xfd7zXZ\x00", "xz -d"),
        (b"BZh91AY", "bzip2"),
        (b"PK\x03\x04 indptr.npy", "mmwrite"),
        (b"PK\x03\x04 header.npy", "query"),
        (b"\x93NUMPY\x01\x00", "NumPy"),
    ] {
        let read = decode(text, "model").and_then(|it| read_str(&it, "model", &ReadOptions::new()));
        let error = read.expect_err(name);
        assert!(error.message().contains(name), "{name}: {error}");
    }
}

#[test]
fn an_extension_names_only_what_is_not_a_faulty_model() {
    let error = |text: &str| read_str(text, "a.modest", &ReadOptions::new()).unwrap_err();
    assert!(error("action a;").message().contains("Modest"));
    assert!(error(&edit(QUEUES[2].1, "-> lambda", "-> lamda")).message().contains("`lambda`"));
}
