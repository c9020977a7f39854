//! Each file in `tests/rejected` makes the mistake that it is named for. A snapshot holds what the user is told.

use std::path::Path;

use crate::common::{Outcome, exprun, repository};

fn checked(file: &Path) -> Outcome {
    Outcome::of(exprun().current_dir(file.parent().unwrap()).arg("check").arg(file.file_name().unwrap()))
}

#[test]
fn messages() {
    insta::glob!("../rejected", "*/*.exp", |file| {
        let message = &checked(file).exits(1).stderr.clone();
        insta::with_settings!({ omit_expression => true, prepend_module_to_snapshot => false }, {
            insta::assert_snapshot!("rejected", message);
        });
    });
}

#[test]
fn one_run_reports_four_unrelated_mistakes() {
    let outcome = checked(&repository("tests/rejected/several/four_mistakes.exp"));
    let places = [6, 10, 12, 15].map(|line| format!("four_mistakes.exp:{line}:"));
    outcome.exits(1).says(&places.each_ref().map(String::as_str));
    assert_eq!(outcome.stderr.matches("four_mistakes.exp:").count(), 4, "{}", outcome.stderr);
}
