//! Names the formats of the field that are not read, and says how to convert them.

use std::path::Path;

use super::detect::after_comments;
use super::error::Fault;

/// A format of text files.
struct Foreign(Name, Extensions, Marks, Advice);
type Name = &'static str;
/// Separated by blanks.
type Extensions = &'static str;
/// A file is of the format if it holds all the lower-case texts of one list. `^` is its start.
type Marks = &'static [&'static [&'static str]];
type Advice = &'static str;

const REWRITE: &str = "write the model in the PRISM language, or as a Petri net";
const AS_NET: &str = "redraw the net in GreatSPN or PIPE, or write it as APNN";
const AS_MATRIX: &str = "write its rates in the Matrix Market format: the line `%%MatrixMarket \
    matrix coordinate real general`, a line `STATES STATES ENTRIES`, and then `FROM TO RATE` for \
    each entry, with states counted from 1";
const BY_STORM: &str = "`storm-dft` with `--to-gspn --to-pnpro FILE` turns it into a Petri net";
const BY_SBML: &str = "export it as SBML, which PRISM's `sbml2prism` turns into a PRISM model";
const BY_SCIPY: &str = "load it in Python, and write the generator with `scipy.io.mmwrite`";

/// Those with the more telling marks come first.
#[rustfmt::skip]
const FORMATS: &[Foreign] = &[
    Foreign("a dynamic fault tree in Storm's JSON format", "", &[&["^{", "\"toplevel\""]], BY_STORM),
    Foreign("a result of Tuckov", "", &[&["^{\"schema\""]], "give the model that it came from"),
    Foreign("an SBML model", "sbml", &[&["<sbml"]],
        "PRISM's `sbml2prism` turns it into a PRISM model"),
    Foreign("a COPASI model", "cps", &[&["<copasi"]], BY_SBML),
    Foreign("a TimeNET net", "tn", &[&["^<", "timenet"], &["<net", "netclass="]], AS_NET),
    Foreign("a Snoopy net", "spn xspn spstochpn colspn colstochpn", &[&["<snoopy"]],
        "export it from Snoopy as ANDL"),
    Foreign("a CPN Tools net", "cpn", &[&["<workspaceelements"]], AS_NET),
    Foreign("an ORIS net", "xpn", &[&["<tpn-editor"]], AS_NET),
    Foreign("an UPPAAL model", "xta", &[&["<nta"]], REWRITE),
    Foreign("an Open-PSA fault tree", "", &[&["<opsa-mef"]], REWRITE),
    Foreign("a JMT queueing network", "jsimg jsimw jmva", &[&["^<", "simmodeldefinition"],
        &["^<", "archive.xsd"], &["^<", "jmtmodel"]], REWRITE),
    Foreign("a Möbius model", "san cmp", &[&["^<", "mobius"], &["mobius.", "san"]], REWRITE),
    Foreign("a BPMN process", "bpmn", &[&["^<", "/bpmn/"]], AS_NET),
    Foreign("an XES event log", "xes", &[&["<log", "<trace"]],
        "mine a stochastic net from it with ProM or pm4py, and export that as PNML"),
    Foreign("a web page (<html>)", "html htm", &[&["<html"], &["^<!doctype html"]],
        "if it shows a model, download the raw file"),
    Foreign("a Git LFS pointer", "", &[&["^version https://git-lfs"]],
        "fetch the file itself with `git lfs pull`"),
    Foreign("a net in GreatSPN's older .net/.def format", "def", &[&["^|0|"], &["^|256"]],
        "import the .net file into the GreatSPN editor, and save it as PNPRO"),
    Foreign("a fault tree in the Galileo format", "dft", &[&["\ntoplevel"]], BY_STORM),
    Foreign("a chain in Storm's explicit DRN format", "drn", &[&["@type", "@model"]], AS_MATRIX),
    Foreign("a chain in MRMC's explicit format", "", &[&["^states ", "\ntransitions "]], AS_MATRIX),
    Foreign("a Markov automaton in IMCA's format", "ma", &[&["#initials", "#transitions"]], REWRITE),
    Foreign("a transition system in the Aldebaran format of CADP", "aut", &[&["^des ("], &["^des("]],
        AS_MATRIX),
    Foreign("an SPNP net in CSPL", "cspl", &[&["user.h"], &["place(", "iarc("]], AS_NET),
    Foreign("a SMART model", "", &[&["arcs(", "firing("]], AS_NET),
    Foreign("a SHARPE model", "sharpe shp", &[&["\nmarkov ", "\nend"], &["\nftree ", "\nend"],
        &["\nblock ", "\nend"], &["\nbind", "\nend"], &["\ngspn ", "\nend"]], REWRITE),
    Foreign("a BioNetGen model", "bngl", &[&["begin reaction rules"], &["begin reactions"]],
        BY_SBML),
    Foreign("an AltaRica model", "alt", &[&["\nedon"], &["(init =", "\nend"]], REWRITE),
    Foreign("a LoLA net", "lola", &[&["\nplace", "\nmarking", "consume"]], AS_NET),
    Foreign("a Tina net", "ndr", &[&["\ntr ", "\npl "]], AS_NET),
    Foreign("a stochastic automata network of PEPS", "", &[&["\nevents", "reachability", "\nnetwork"]],
        "write its automata as the components of a Kronecker descriptor"),
    Foreign("a NuSMV model", "smv", &[&["\nmodule main", "\nvar"]], REWRITE),
    Foreign("a Modest model", "modest", &[&["process ", "{="], &["\nproperty ", "par"]],
        "export it as JANI with the Modest Toolset"),
    Foreign("a Graphviz drawing", "dot gv", &[&["^digraph"]], "give the model that it shows"),
    Foreign("a property file", "csl props pctl", &[&["=?", "["]],
        "give the model first, as in `tuckov check MODEL PROPERTY_FILE`"),
    Foreign("a list of states, labels or rewards in PRISM's explicit format",
        "sta lab srew trew rew", &[&["^0=\"init\""], &["^(", "\n0:("], &["#declaration"]],
        "give the PRISM model that it was exported from"),
    Foreign("a chain in the explicit .tra format of PRISM or Storm", "tra", &[&["^# transitions"]],
        AS_MATRIX),
    Foreign("a Harwell-Boeing matrix", "hb rb rua rsa", &[&["\nrua  "], &["\nrsa  "]], BY_SCIPY),
    Foreign("a Bio-PEPA model", "biopepa", &[&["kineticlawof"]], REWRITE),
    Foreign("a model in the process algebra PEPA", "pepa", &[&["=", "(", ",", ").", ";"]],
        "`prism -importpepa FILE -exportprism model.sm` converts it"),
];

/// Texts that only the formats that are read have.
const NATIVE_NETS: [&str; 5] = ["\\place", "\\beginnet", "<pnml", "<gspn", "places:"];
const NATIVE_OTHERS: [&str; 7] = [
    "endmodule",
    "\"jani-version\"",
    "\"automata\"",
    "\nmodule ",
    "%MatrixMarket",
    "%matrixmarket",
    "\"components\"",
];

fn refusal(name: &str, advice: &str) -> String {
    format!("this is {name}, which Tuckov does not read as a model; {advice}")
}

/// What a text that could not be read is instead.
pub(super) fn text(whole: &str, file: &str) -> Option<Fault> {
    let start = after_comments(whole);
    let cause =
        if whole.contains("endmodule") && whole.contains("#const ") | whole.contains("#for ") {
            refusal("input of PRISM's preprocessor", "run `prismpp` on it first")
        } else if NATIVE_NETS.iter().chain(&NATIVE_OTHERS).any(|mark| whole.contains(mark)) {
            return None;
        } else {
            recognize(start, file)?
        };
    Some(Fault::new(whole.len() - start.len(), cause))
}

fn recognize(start: &str, file: &str) -> Option<String> {
    /// Enough to show every mark.
    const LINES: usize = 10_000;
    // Each line has a newline before it, and no indentation.
    let lines = start.lines().take(LINES).map(|line| format!("\n{}", line.trim_start()));
    let text = lines.collect::<String>().to_lowercase();
    let holds = |mark: &&str| match mark.strip_prefix('^') {
        Some(first) => text.trim_start().starts_with(first),
        None => text.contains(mark),
    };
    let extension = Path::new(file).extension().unwrap_or_default();
    let named = |Foreign(_, extensions, ..): &&Foreign| {
        extensions.split_whitespace().any(|known| extension.eq_ignore_ascii_case(known))
    };
    let marked = |Foreign(_, _, marks, _): &&Foreign| marks.iter().any(|all| all.iter().all(holds));
    let either = || FORMATS.iter().find(marked).or_else(|| FORMATS.iter().find(named));
    if let Some(Foreign(name, .., advice)) =
        FORMATS.iter().filter(named).find(marked).or_else(either)
    {
        return Some(refusal(name, advice));
    }
    // The first line may be a heading, and a transition may end with the name of its action.
    let numeric = |line: &str| {
        let mut fields = line.split([' ', '\t', ',', ';']).filter(|field| !field.is_empty());
        (0..2).all(|_| fields.next().is_some_and(|field| field.parse::<f64>().is_ok()))
    };
    let mut rows = text.lines().filter(|line| !line.is_empty()).skip(1).peekable();
    let name = "a table of numbers, such as a CSV matrix or an explicit .tra file of PRISM";
    (rows.peek().is_some() && rows.all(numeric)).then(|| refusal(name, AS_MATRIX))
}

/// What a file that is not text is, by the bytes at its start.
pub(super) fn binary(bytes: &[u8]) -> Option<String> {
    let has = |member: &str| {
        // An archive lists its members at its end.
        let end = &bytes[bytes.len().saturating_sub(1 << 20)..];
        end.windows(member.len()).any(|window| window == member.as_bytes())
    };
    let packed =
        |tool| Some(format!("the file is compressed with {tool}; unpack it with `{tool} -d`"));
    let (name, advice) = match bytes {
        [0x1f, 0x8b | 0x9d, ..] => return packed("gzip"),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => return packed("bzip2"),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => return packed("xz"),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => return packed("zstd"),
        [0x04, 0x22, 0x4d, 0x18, ..] => return packed("lz4"),
        [b'P', b'K', 3, 4, ..] => match () {
            _ if has("header.npy") => ("a distribution that --save wrote", "use `tuckov query`"),
            _ if has(".npy") => ("a NumPy or SciPy archive", BY_SCIPY),
            _ if has("[Content_Types].xml") || has("opendocument") || has("content.xml") => {
                ("an office document, such as an Excel spreadsheet", AS_MATRIX)
            }
            _ => ("a compressed zip archive", "unpack it first"),
        },
        [b'7', b'z', 0xbc, 0xaf, ..] | [b'R', b'a', b'r', b'!', ..] => {
            ("a compressed 7-Zip or RAR archive", "unpack it first")
        }
        _ if bytes.get(257..262) == Some(b"ustar") && bytes.contains(&0) => {
            ("a tar archive", "unpack it first")
        }
        _ if bytes.starts_with(b"\x93NUMPY") => ("a NumPy array", BY_SCIPY),
        _ if bytes.starts_with(b"MATLAB ") => ("a MATLAB .mat file", BY_SCIPY),
        _ if bytes.starts_with(b"\x89HDF") => ("an HDF5 file", BY_SCIPY),
        _ if bytes.starts_with(b"\xd0\xcf\x11\xe0") => ("an Excel or Word document", AS_MATRIX),
        _ if bytes.starts_with(b"\xac\xed") => ("a serialized Java object, as of Möbius", REWRITE),
        _ if bytes.starts_with(b"%PDF-") => ("a PDF document", "give the model as plain text"),
        _ if bytes.starts_with(b"{\\rtf") => ("an RTF document", "save the model as plain text"),
        _ => return None,
    };
    Some(refusal(name, advice))
}
