//! What `##` comments say about a file and its declarations.

/// The first run of `##` lines, if only blank lines and plain comments come before it.
pub fn description(text: &str) -> String {
    let lines = text.trim_start_matches('\u{FEFF}').lines().map(str::trim);
    let lines = lines.skip_while(|line| line.is_empty() || (line.starts_with('#') && !line.starts_with("##")));
    unmarked(lines.take_while(|line| line.starts_with("##")))
}

/// The `##` lines right above the line that holds the byte `offset` of `text`, without their marks; empty if none.
pub fn doc_comment(text: &str, offset: usize) -> String {
    let above = text.get(..offset).and_then(|before| before.rsplit_once('\n')).map_or("", |(above, _)| above);
    let lines = above.trim_start_matches('\u{FEFF}').rsplit('\n').map(str::trim);
    let lines: Vec<&str> = lines.take_while(|line| line.starts_with("##")).collect();
    unmarked(lines.into_iter().rev())
}

fn unmarked<'a>(lines: impl Iterator<Item = &'a str>) -> String {
    let lines = lines.map(|line| line.trim_start_matches('#'));
    let lines: Vec<&str> = lines.map(|line| line.strip_prefix(' ').unwrap_or(line)).collect();
    lines.join("\n").trim().to_string()
}

#[cfg(test)]
mod tests {
    use super::doc_comment;

    #[test]
    fn a_doc_comment_stands_right_above_its_line() {
        for (text, expected) in [
            ("## The file.\n\n## One,\n##   two.\nfn f(x) = x", "One,\n  two."),
            ("\u{FEFF}## θ\r\n  fn f(x) = x", "θ"),
            ("## Apart.\n\nfn f(x) = x", ""),
            ("## Another's.\nlet a = 1\nfn f(x) = x", ""),
            ("# Plain.\nfn f(x) = x", ""),
            ("fn f(x) = x", ""),
        ] {
            assert_eq!(doc_comment(text, text.find("f(x)").unwrap()), expected, "{text:?}");
        }
    }
}
