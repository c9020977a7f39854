//! `exprun fmt` changes blanks and nothing else: no comment, no bit of a result, and nothing about the file.

use std::fs;
use std::path::Path;

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};
use tempfile::TempDir;

use crate::common::{Experiment, Outcome, copy_tree, exprun, files_in, repository};

const UNTIDY: &str = "let  θ=1 # one\nprotocol{\nrun 1ms\n}";
const TIDY: &str = "let θ = 1   # one\nprotocol {\n  run 1 ms\n}\n";

/// Spells each passage that reaches a random key or a result in a way that the style would not.
const QUOTING: &str = r#"use std.neurons
let quiet=LifDelta(drive=21mV,v=uniform(0mV,20mV))
sweep cell in[quiet,LifDelta(drive=30 mV)]
population E=20 of cell
let few=sample(E,count=5)
let halves=[E where index<10,E where index>=10]
connect(E where index<7)->sample(E,count=9){rule=random(0.5),onto=v,w=uniform(0mV,1mV)}
connect few+few->E{rule=random(0.5),onto=v,w=uniform(0mV,1mV)}
connect halves[0]->halves[1] as across{rule=random(0.5),onto=v,w=1mV}
protocol{
set E[0 .. 5].v=uniform(0mV,20mV)
branch model in[LifDelta(drive=1mV)]{
for half in halves{
run 2ms
report state{v=half.v in mV ^ 1,drawn=uniform(),group=sample(E,count=1)}
}
}
report outcome{a=mean(E.v),b=2*sum(across.w)}
expect size(E)>1+1
}
summary{plot outcome{x=a*2,y=b}}
"#;

fn fmt(folder: &Path, arguments: &[&str]) -> Outcome {
    Outcome::of(exprun().current_dir(folder).arg("fmt").args(arguments))
}

fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

fn text_of(folder: &TempDir, name: &str) -> String {
    fs::read_to_string(folder.path().join(name)).unwrap()
}

/// Changes the indentation, the width of each gap and the number of blank lines. With `respaces`, it also opens and
/// closes the gaps around commas and brackets.
fn scrambled(text: &str, random: &mut TestRng, respaces: bool) -> String {
    let mut pick = |choices: &[&'static str]| choices[random.next_u32() as usize % choices.len()];
    let mut scrambled = String::new();
    for line in text.lines() {
        scrambled += if line.is_empty() { pick(&["", "\n", " \n\t\n"]) } else { pick(&["", " ", "\t", "       "]) };
        let (mut is_in_text, mut is_in_comment) = (false, false);
        for letter in line.trim().chars() {
            is_in_text ^= letter == '"' && !is_in_comment;
            is_in_comment |= letter == '#' && !is_in_text;
            match letter {
                _ if is_in_text || is_in_comment => scrambled.push(letter),
                ' ' if respaces && scrambled.ends_with([',', '{', '=']) => scrambled += pick(&["", " "]),
                ' ' => scrambled += pick(&[" ", "  ", "\t ", "\u{a0} "]),
                '(' | ')' | '[' | ']' | ',' if respaces => scrambled.extend([pick(&["", " "]), &letter.to_string()]),
                _ => scrambled.push(letter),
            }
        }
        scrambled += pick(&["\n", "  \n"]);
    }
    scrambled
}

/// Each shipped file as it is formatted, and as it is formatted after being scrambled.
fn shipped_files(seed: u8, respaces: bool) -> Vec<[String; 2]> {
    let (mut random, folder) = (TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]), TempDir::new().unwrap());
    let files = ["experiments", "benches", "stdlib"].map(|name| files_in(name, "exp")).concat();
    let copies_of = |file: &Path| {
        ["plain", "scrambled"].map(|copy| folder.path().join(copy).join(file.strip_prefix(repository("")).unwrap()))
    };
    for file in &files {
        let text = fs::read_to_string(file).unwrap();
        for (copy, text) in copies_of(file).iter().zip([text.clone(), scrambled(&text, &mut random, respaces)]) {
            fs::create_dir_all(copy.parent().unwrap()).unwrap();
            fs::write(copy, text).unwrap();
        }
    }
    fmt(folder.path(), &["."]).exits(0);
    fmt(folder.path(), &["--check", "scrambled"]).exits(0);
    files.iter().map(|file| copies_of(file).map(|copy| fs::read_to_string(copy).unwrap())).collect()
}

#[test]
fn the_width_of_blanks_makes_no_difference() {
    for [plain, scrambled] in shipped_files(1, false) {
        assert_eq!(plain, scrambled);
    }
}

#[test]
fn respacing_loses_no_token_and_no_comment() {
    let comments =
        |text: &str| text.lines().filter_map(|line| Some(line.split_once('#')?.1)).collect::<Vec<_>>().join("\n");
    for [plain, scrambled] in shipped_files(2, true) {
        assert_eq!(plain.replace(' ', ""), scrambled.replace(' ', ""));
        assert_eq!(comments(&plain), comments(&scrambled));
    }
}

#[test]
fn results_keep_every_bit() {
    let mut random = TestRng::from_seed(RngAlgorithm::ChaCha, &[3; 32]);
    for source in [QUOTING.to_string(), scrambled(QUOTING, &mut random, true)] {
        let (before, after) = (Experiment::text(&source).holds(), Experiment::text(&source));
        Outcome::of(&mut after.command(&["fmt"])).exits(0).says(&["formatted test.exp"]);
        let after = after.holds();
        assert_eq!(before.difference(&after, &["state", "outcome", "expectations"]), None);
        assert_eq!(before.manifest()["parameters"], after.manifest()["parameters"]);
        assert_eq!(fs::read(before.path("outcome.svg")).unwrap(), fs::read(after.path("outcome.svg")).unwrap());
    }
}

#[test]
fn check_names_the_files_and_changes_none() {
    let folder = folder_with(&[("a.exp", TIDY), ("more/b.exp", UNTIDY)]);
    assert_eq!(fmt(folder.path(), &["--check", "a.exp", "more"]).exits(1).stdout, "more/b.exp is not formatted\n");
    assert_eq!(text_of(&folder, "more/b.exp"), UNTIDY);
    assert_eq!(fmt(folder.path(), &["--check", "a.exp"]).exits(0).output(), "");
}

#[test]
fn a_faulty_file_is_left_alone_and_holds_up_no_other() {
    let user = format!("use \"a.exp\"\nuse \"gone.exp\"\n{UNTIDY}");
    let folder = folder_with(&[("a.exp", "let  x = (1\n"), ("b.exp", &user), ("empty/notes.txt", "")]);
    let outcome = fmt(folder.path(), &["a.exp", "missing.exp", "empty", "b.exp"]);
    outcome.exits(1).says(&["never closed", "a.exp was not formatted", "cannot read `missing.exp`", "no `.exp` files"]);
    assert_eq!(text_of(&folder, "a.exp"), "let  x = (1\n");
    assert!(text_of(&folder, "b.exp").ends_with(TIDY));
}

#[test]
fn results_and_hidden_folders_are_passed_over() {
    let folder = folder_with(&[("a.exp", UNTIDY), (".old/a.exp", UNTIDY)]);
    copy_tree(&Experiment::text(UNTIDY).succeeds().path(""), &folder.path().join("out"));
    fmt(folder.path(), &["."]).exits(0);
    assert_eq!(["a.exp", ".old/a.exp", "out/sources/test.exp"].map(|it| text_of(&folder, it)), [TIDY, UNTIDY, UNTIDY]);
}

#[test]
fn standard_input_goes_to_standard_output() {
    let folder = folder_with(&[("untidy", UNTIDY), ("faulty", "let x =")]);
    let piped = |name: &str, arguments: &[&str]| {
        Outcome::of(exprun().args(arguments).stdin(fs::File::open(folder.path().join(name)).unwrap()))
    };
    assert_eq!(piped("untidy", &["fmt", "-"]).exits(0).stdout, TIDY);
    piped("untidy", &["fmt", "--check", "-"]).exits(1).says(&["standard input is not formatted"]);
    assert_eq!(piped("faulty", &["fmt", "-"]).exits(1).stdout, "");
}

#[test]
fn the_encoding_and_the_line_ends_stay() {
    let encodings: [fn(&str) -> Vec<u8>; 5] = [
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| format!("\u{FEFF}{text}").into(),
        |text| format!("\u{FEFF}{text}").replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    let folder = TempDir::new().unwrap();
    for encode in encodings {
        fs::write(folder.path().join("a.exp"), encode(UNTIDY)).unwrap();
        fmt(folder.path(), &["a.exp"]).exits(0);
        assert_eq!(fs::read(folder.path().join("a.exp")).unwrap(), encode(TIDY));
    }
}

#[cfg(unix)]
#[test]
fn links_and_permissions_stay() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = folder_with(&[("real.txt", UNTIDY), ("locked.exp", UNTIDY)]);
    let path = |name| folder.path().join(name);
    symlink("real.txt", path("link.exp")).unwrap();
    symlink(".", path("loop")).unwrap();
    fs::set_permissions(path("real.txt"), fs::Permissions::from_mode(0o640)).unwrap();
    fs::set_permissions(path("locked.exp"), fs::Permissions::from_mode(0o444)).unwrap();
    fmt(folder.path(), &["."]).exits(1).says(&["locked.exp`: it is read-only"]);
    assert_eq!(["real.txt", "locked.exp"].map(|name| text_of(&folder, name)), [TIDY, UNTIDY]);
    assert!(path("link.exp").is_symlink());
    assert_eq!(fs::metadata(path("real.txt")).unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 4);
}
