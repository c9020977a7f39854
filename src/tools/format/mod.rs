//! Lays out a file in the style of the standard library. Only blanks change, and lines break where they did.
//!
//! The new text is parsed again, and is given out only if it has the same tokens, comments and tree, and if each
//! passage that results quote still reads the same.

mod lines;
mod quoted;
mod spacing;
#[cfg(test)]
mod tests;

use crate::base::{Diagnostic, Result, SourceFile, Span};
use crate::syntax::program::Program;
use crate::syntax::{self, Kind, Pieces};

/// The new text of a program's own file, or its syntax errors. The files that it uses only say what its names are.
pub fn format(program: &Program) -> Result<String, Vec<Diagnostic>> {
    let source = program.own_file().and_then(|file| program.sources.file(file.span));
    let source = source.ok_or_else(|| program.diagnostics.clone())?;
    let (_, errors) = syntax::parse(source);
    if !errors.is_empty() {
        return Err(errors);
    }
    let (pieces, quoted) = (Pieces::of(source), quoted::passages(program));
    let mark = if source.text.starts_with('\u{FEFF}') { "\u{FEFF}" } else { "" };
    let line_end = pieces.all.iter().find(|piece| piece.text.ends_with('\n')).map_or("\n", |piece| piece.text);
    let lines = lines::lay_out(&pieces.all, &spacing::gaps(&pieces, &quoted));
    let text = lines.iter().fold(mark.to_string(), |text, line| text + line + line_end);
    let formatted = SourceFile { text, ..source.clone() };
    verify([source, &formatted], &pieces, &quoted).map_err(|error| vec![error])?;
    Ok(formatted.text)
}

fn verify([old, new]: [&SourceFile; 2], before: &Pieces, quoted: &[Span]) -> Result<()> {
    let after = Pieces::of(new);
    if !before.say_the_same(&after) || !syntax::parse(new).1.is_empty() {
        return Err(Diagnostic::error(format!("formatting `{}` would change what it says", old.name))
            .help("it is left as it is; this is a fault in exprun, so please report it with the file"));
    }
    let [old_tokens, new_tokens] = [before, &after].map(|pieces| {
        pieces.all.iter().filter(|piece| piece.kind != Kind::LineEnd).map(|piece| piece.span).collect::<Vec<_>>()
    });
    let reads_the_same = |passage: &Span| {
        let [first, end] = [passage.start, passage.end].map(|at| old_tokens.partition_point(|token| token.start < at));
        let read = |file: &SourceFile, tokens: &[Span]| {
            crate::base::on_one_line(&file.text[tokens[first].start - file.start..tokens[end - 1].end - file.start])
        };
        read(old, &old_tokens) == read(new, &new_tokens)
    };
    let Some(&changed) = quoted.iter().find(|passage| !reads_the_same(passage)) else { return Ok(()) };
    Err(Diagnostic::error("formatting would change a text that results quote")
        .label(changed, "this holds an invisible character or an odd line end")
        .help("type it again, with plain spaces"))
}
