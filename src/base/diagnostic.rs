//! Source text, places in it, and the errors and warnings that point at them.
//!
//! All files share one range of offsets, so a [`Span`] alone says which file it is in.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteError, MietteSpanContents, Severity, SourceCode,
    SourceSpan, SpanContents,
};

pub type Result<T, E = Diagnostic> = std::result::Result<T, E>;

/// A range of bytes in [`Sources`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
// The traits themselves are implemented in `archive/places.rs`.
#[serde(remote = "Self")]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    /// From the start of `self` to the end of `last`.
    pub fn to(self, last: Span) -> Span {
        Span { start: self.start, end: last.end }
    }

    /// Whether an offset lies within it or at either end, as a cursor does.
    pub fn touches(self, offset: usize) -> bool {
        (self.start..=self.end).contains(&offset)
    }
}

#[derive(Clone, Debug)]
pub struct SourceFile {
    pub name: String,
    pub text: String,
    /// The offset of the file's first byte.
    pub start: usize,
}

/// Every text that an experiment was read from. A live session adds to them while its checker reads them.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    files: boxcar::Vec<Arc<SourceFile>>,
}

impl Sources {
    pub fn add(&self, name: impl Into<String>, text: impl Into<String>) -> &SourceFile {
        let last = self.files.count().checked_sub(1).map(|last| &self.files[last]);
        // The gap keeps the end of one file apart from the start of the next.
        let start = last.map_or(0, |file| file.start + file.text.len() + 1);
        &self.files[self.files.push(Arc::new(SourceFile { name: name.into(), text: text.into(), start }))]
    }

    pub fn file(&self, span: Span) -> Option<&SourceFile> {
        let mut candidates = 0..self.files.count();
        while candidates.len() > 1 {
            let middle = candidates.start.midpoint(candidates.end);
            if self.files[middle].start <= span.start { candidates.start = middle } else { candidates.end = middle }
        }
        let file = self.files.get(candidates.start)?;
        (span.end <= file.start + file.text.len()).then_some(file)
    }

    pub fn text(&self, span: Span) -> &str {
        self.file(span).and_then(|file| file.text.get(span.start - file.start..span.end - file.start)).unwrap_or("")
    }

    pub fn one_line(&self, span: Span) -> String {
        on_one_line(self.text(span))
    }

    /// `file:line`, counting lines from 1.
    pub fn place(&self, span: Span) -> String {
        self.file(span).map_or_else(String::new, |file| {
            let line = file.text.as_bytes()[..span.start - file.start].iter().filter(|&&byte| byte == b'\n').count();
            format!("{}:{}", file.name, line + 1)
        })
    }

    /// Like `place`, without the folder, so that results do not depend on where they were made.
    pub fn short_place(&self, span: Span) -> String {
        self.place(span).rsplit(['/', '\\']).next().unwrap_or_default().to_string()
    }

    /// The diagnostic as a terminal shows it, with the lines that it points at.
    pub fn render(&self, diagnostic: &Diagnostic, colour: bool) -> String {
        let theme = if colour { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
        // Lines break at spaces only, so that a path can be copied whole.
        let handler = GraphicalReportHandler::new_themed(theme)
            .with_width(110)
            .with_break_words(false)
            .with_word_separator(textwrap::WordSeparator::AsciiSpace)
            .with_word_splitter(textwrap::WordSplitter::NoHyphenation);
        let mut text = String::new();
        match handler.render_report(&mut text, &Located { diagnostic, sources: self }) {
            Ok(()) => text,
            Err(_) => format!("{diagnostic}\n"),
        }
    }
}

impl SourceCode for Sources {
    fn read_span<'a>(
        &'a self,
        span: &SourceSpan,
        before: usize,
        after: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let whole = Span { start: span.offset(), end: span.offset() + span.len() };
        let file = self.file(whole).ok_or(MietteError::OutOfBounds)?;
        let local = file.text.read_span(&(whole.start - file.start, span.len()).into(), before, after)?;
        let shown = (local.span().offset() + file.start, local.span().len()).into();
        let (line, column, lines) = (local.line(), local.column(), local.line_count());
        Ok(Box::new(MietteSpanContents::new_named(file.name.clone(), local.data(), shown, line, column, lines)))
    }
}

/// What is wrong, where, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[error("{message}")]
pub struct Diagnostic {
    pub is_error: bool,
    pub message: String,
    /// The first label is the place of the mistake; the others explain it.
    pub labels: Vec<(Span, String)>,
    pub help: Option<String>,
}

impl Diagnostic {
    pub fn error(message: impl Into<String>) -> Self {
        Diagnostic { is_error: true, message: message.into(), labels: Vec::new(), help: None }
    }

    pub fn warning(message: impl Into<String>) -> Self {
        Diagnostic { is_error: false, ..Diagnostic::error(message) }
    }

    pub fn label(mut self, span: Span, text: impl Into<String>) -> Self {
        self.labels.push((span, text.into()));
        self
    }

    /// Gives the diagnostic a place, unless it has a more exact one already.
    pub fn at(self, span: Span) -> Self {
        if self.labels.is_empty() { self.label(span, "here") } else { self }
    }

    pub fn help(mut self, text: impl Into<String>) -> Self {
        self.help = Some(text.into());
        self
    }

    /// Gives the diagnostic a help text, unless it has a more exact one already.
    pub fn or_help(self, text: impl Into<String>) -> Self {
        if self.help.is_none() { self.help(text) } else { self }
    }

    pub fn span(&self) -> Option<Span> {
        self.labels.first().map(|(span, _)| *span)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{diagnostic}")]
struct Located<'a> {
    diagnostic: &'a Diagnostic,
    sources: &'a Sources,
}

impl miette::Diagnostic for Located<'_> {
    fn severity(&self) -> Option<Severity> {
        Some(if self.diagnostic.is_error { Severity::Error } else { Severity::Warning })
    }

    fn help(&self) -> Option<Box<dyn std::fmt::Display + '_>> {
        self.diagnostic.help.as_ref().map(|help| Box::new(help) as _)
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self.sources)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(self.diagnostic.labels.iter().enumerate().map(|(k, (span, text))| {
            let make = if k == 0 { LabeledSpan::new_primary_with_span } else { LabeledSpan::new_with_span };
            make(Some(text.clone()), span.start..span.end)
        })))
    }
}

/// Source text as names and messages quote it. Random keys depend on this, so it must stay as it is.
pub fn on_one_line(text: &str) -> String {
    let lines = text.lines().map(|line| line.split(" #").next().unwrap_or(line));
    lines.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ")
}

/// The candidate that `word` is most likely a misspelling of.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let allowed = word.chars().count().div_ceil(3);
    let lower = word.to_lowercase();
    let distance = |candidate: &str| strsim::damerau_levenshtein(&lower, &candidate.to_lowercase());
    let is_near =
        |&(edits, candidate): &(usize, &str)| edits <= allowed && edits < candidate.chars().count().max(lower.len());
    let others = candidates.into_iter().filter(|candidate| *candidate != word);
    others.map(|it| (distance(it), it)).filter(is_near).min_by_key(|&(edits, _)| edits).map(|(_, it)| it)
}

/// A fix for a word that is none of `choices`: the closest one, or else all of them.
pub fn suggest<'a>(word: &str, choices: impl IntoIterator<Item = &'a str>) -> String {
    let choices: Vec<&str> = choices.into_iter().collect();
    match closest(word, choices.iter().copied()) {
        Some(choice) => format!("did you mean `{choice}`?"),
        None if choices.is_empty() => "remove it: there is nothing to choose from here".to_string(),
        None => format!("use one of `{}`", choices.join("`, `")),
    }
}
