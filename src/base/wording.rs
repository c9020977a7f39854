//! Numbers, counts and lists as text, the same in messages, on a terminal and in a report.

/// A number to `digits` significant digits, without trailing zeros.
pub fn show_rounded(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e15).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

/// A number without the noise of its last digits.
pub fn show_number(value: f64) -> String {
    show_rounded(value, 12)
}

pub fn show_bytes(bytes: f64) -> String {
    let larger = [(40, "TiB"), (30, "GiB"), (20, "MiB")].into_iter().find(|(power, _)| bytes >= 2f64.powi(*power));
    let (size, unit) = larger.unwrap_or((10, "KiB"));
    format!("{} {unit}", show_rounded(bytes / 2f64.powi(size), 3))
}

pub fn count(count: f64) -> String {
    match count.round() {
        1e9.. => format!("{} billion", show_rounded(count / 1e9, 3)),
        1e6.. => format!("{} million", show_rounded(count / 1e6, 3)),
        whole @ 1e3.. => format!("{},{:03}", whole as u64 / 1000, whole as u64 % 1000),
        whole => whole.to_string(),
    }
}

pub fn counted(number: f64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1.0 { "" } else { "s" })
}

/// A text, cut short with an ellipsis if it has more than `most` characters.
pub fn abridged(text: &str, most: usize) -> String {
    text.char_indices().nth(most).map_or_else(|| text.to_string(), |(end, _)| format!("{}…", &text[..end]))
}

/// A loop variable's value as a table's label. One too long for a cell is cut short, and ends in a digest of the whole
/// so that different lists keep different labels.
pub fn as_label(text: String) -> String {
    const LONGEST_CELL: usize = (1 << 18) - 1;
    if text.len() <= LONGEST_CELL {
        return text;
    }
    format!("{} ({:016x})", abridged(&text, 60), crate::base::Key::of(&text).bits(0))
}

/// A text with spaces after it, up to `width` characters. `format!` cannot pad beyond 65,535.
pub fn padded(text: &str, width: usize) -> String {
    format!("{text}{}", " ".repeat(width.saturating_sub(text.chars().count())))
}

/// Within single quotes a shell takes everything as text, and a quote itself is written between two such stretches.
pub fn for_shell(word: &str) -> String {
    let is_plain =
        !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_./=:,%".contains(&byte));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// The distinct texts, in order.
pub fn distinct(texts: impl IntoIterator<Item = String>) -> Vec<String> {
    texts.into_iter().collect::<indexmap::IndexSet<_>>().into_iter().collect()
}

/// `a, b and c`, or with another last word. A long list keeps its ends.
pub fn listed(texts: &[String], last_word: &str) -> String {
    match texts {
        [] => String::new(),
        [only] => only.clone(),
        [.., last] if texts.len() > 10 => format!("{}, …, {last} ({} in all)", texts[..3].join(", "), texts.len()),
        [others @ .., last] => format!("{} {last_word} {last}", others.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_read_as_in_prose() {
        for (number, text) in
            [(1.0, "1 row"), (999.6, "1,000 rows"), (12_034.0, "12,034 rows"), (4.1e8, "410 million rows")]
        {
            assert_eq!(counted(number, "row"), text);
        }
    }

    #[test]
    fn long_lists_keep_their_ends() {
        let numbers = |count: usize| Vec::from_iter((1..=count).map(|k| k.to_string()));
        assert_eq!(listed(&numbers(3), "or"), "1, 2 or 3");
        assert_eq!(listed(&numbers(50), "and"), "1, 2, 3, …, 50 (50 in all)");
        assert_eq!(abridged("θθθ", 2), "θθ…");
    }
}
