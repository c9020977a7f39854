//! What is built into the language, in a line each.
//!
//! In `glossary.txt`, a line in square brackets lists the topics of the `FORM | meaning` lines below it. The fields of
//! a block have its keyword as their topic, and the words that a field chooses among have its name.

use std::sync::LazyLock;

pub struct Entry {
    pub name: &'static str,
    /// How it is written.
    pub form: &'static str,
    pub meaning: &'static str,
    topics: &'static str,
}

static ENTRIES: LazyLock<Vec<Entry>> = LazyLock::new(|| {
    let (mut entries, mut topics) = (Vec::new(), "");
    for line in include_str!("glossary.txt").lines() {
        match line.split_once(" | ") {
            Some((form, meaning)) => {
                entries.push(Entry { name: form.split([' ', '(', '.']).next().unwrap_or(form), form, meaning, topics });
            }
            None => topics = line.trim_matches(['[', ']']),
        }
    }
    entries
});

pub fn about(topic: &str) -> impl Iterator<Item = &'static Entry> {
    ENTRIES.iter().filter(move |entry| entry.is_about(topic))
}

pub fn find(topic: &str, name: &str) -> Option<&'static Entry> {
    about(topic).find(|entry| entry.name == name)
}

/// The words that a field or an argument chooses among.
pub fn choices(name: &str) -> impl Iterator<Item = &'static Entry> {
    about(name).filter(|entry| entry.is_about("choice"))
}

impl Entry {
    pub fn is_about(&self, topic: &str) -> bool {
        self.topics.split(' ').any(|own| own == topic)
    }

    pub fn parameters(&self) -> impl Iterator<Item = &'static str> + use<> {
        let listed = self.form.split(['(', ')']).nth(1).unwrap_or("");
        listed.split(", ").map(|parameter| parameter.split(' ').next().unwrap_or(parameter)).filter(|it| !it.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::path::Path;

    use super::*;
    use crate::check;
    use crate::syntax::program::{Buffers, Program};

    fn names(topic: &str) -> BTreeSet<&'static str> {
        about(topic).map(|entry| entry.name).collect()
    }

    fn grammar_keywords() -> BTreeSet<&'static str> {
        let rules = include_str!("../../../grammar/exp.pest").lines();
        rules.filter_map(|rule| rule.strip_prefix("kw_")?.split(' ').next()).collect()
    }

    /// The words that the checker offers in place of `qqqqqqq`.
    fn offered(line: &str) -> BTreeSet<String> {
        let text =
            format!("use std.neurons\npopulation E = 2 of LifDelta()\nconnect E -> E as p {{ rule = all() }}\n{line}");
        let path = Path::new("test.exp");
        let (_, errors) = check::check(&Program::edited(path, Buffers::from([(path.into(), text.as_bytes().into())])));
        let help = errors.iter().find(|error| error.message.contains("qqqqqqq")).and_then(|error| error.help.clone());
        help.unwrap_or_else(|| panic!("{line}: {errors:?}")).split('`').skip(1).step_by(2).map(String::from).collect()
    }

    #[test]
    fn every_keyword_and_function_is_explained() {
        assert_eq!(names("keyword"), grammar_keywords());
        assert_eq!(names("function"), check::built_in_functions().chain(["spikes"]).collect());
    }

    #[test]
    fn fields_and_choices_are_those_of_the_checker() {
        let plot = |field| format!("protocol {{ report r {{ a = 1 }} }}\nsummary {{ plot r {{ {field} }} }}");
        for (topic, line) in [
            ("settings", "settings { qqqqqqq = 1 }"),
            ("precision", "settings { precision = qqqqqqq }"),
            ("connect", "connect E -> E { qqqqqqq = 1 }"),
            ("rewire", "protocol { rewire p { qqqqqqq = 1 } }"),
            ("grow", "protocol { grow p { qqqqqqq = 1 } }"),
            ("prune", "protocol { prune p { qqqqqqq = 1 } }"),
            ("fire", "protocol { fire E { qqqqqqq = 1 } }"),
            ("method", "population I = 1 of LifDelta(method = qqqqqqq)"),
            ("theory", "protocol { let x = theory().qqqqqqq(E) }"),
            ("plot", &plot("qqqqqqq = 1")),
            ("figure", "summary { figure f { qqqqqqq = 1 } }"),
            ("band", &plot("x = a, y = a, band = qqqqqqq")),
            ("kind", &plot("kind = qqqqqqq")),
        ] {
            assert_eq!(offered(line), names(topic).into_iter().map(String::from).collect(), "{topic}");
        }
    }

    #[test]
    fn parameters_are_those_of_the_checker() {
        for entry in about("function").filter(|entry| !["siblings", "spikes"].contains(&entry.name)) {
            let call = format!("{}(qqqqqqq = 1)", entry.name);
            let line = match entry.is_about("rule") {
                true => format!("connect E -> E {{ rule = {call} }}"),
                false => format!("protocol {{ probe; let x = {call} }}"),
            };
            assert_eq!(offered(&line), entry.parameters().map(String::from).collect(), "{}", entry.name);
        }
    }

    #[test]
    fn the_textmate_grammar_has_every_keyword() {
        let grammar: serde_json::Value =
            serde_json::from_str(include_str!("../../../editors/vscode/exp.tmLanguage.json")).unwrap();
        let rules = grammar["repository"]["keywords"]["patterns"].as_array().unwrap();
        // Each rule lists its words in the group that is named `word`.
        let lists = rules.iter().map(|rule| rule["match"].as_str().unwrap().split_once("(?<word>").unwrap().1);
        let words: BTreeSet<&str> = lists.flat_map(|list| list.split(')').next().unwrap().split('|')).collect();
        assert_eq!(words, grammar_keywords());
    }
}
