//! Checks each open document as `exprun check` would, and publishes what it finds. Any edit cancels the check.

use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use lsp_types::notification::PublishDiagnostics;
use lsp_types::{DiagnosticRelatedInformation, DiagnosticSeverity, PublishDiagnosticsParams, Uri};

use super::transport::notify;
use super::workspace::{Document, Workspace};
use crate::base::{Diagnostic, Span};
use crate::check;
use crate::syntax::program::Program;

/// How long a document's sweeps are checked before its first diagnostics go out. The rest is checked after the others.
const FIRST_LOOK: Duration = Duration::from_millis(250);

pub fn keep_publishing(snapshots: &Receiver<Workspace>) {
    let mut published: Vec<Uri> = Vec::new();
    while let Ok(next) = snapshots.recv() {
        let workspace = snapshots.try_iter().last().unwrap_or(next);
        for uri in published.into_iter().filter(|uri| workspace.document(uri).is_none()) {
            notify::<PublishDiagnostics>(PublishDiagnosticsParams::new(uri, Vec::new(), None));
        }
        published = workspace.documents.iter().map(|document| document.uri.clone()).collect();
        let documents = workspace.documents.iter().rev();
        let unfinished: Vec<_> = documents.filter(|document| !publish(&workspace, document, FIRST_LOOK)).collect();
        for document in unfinished {
            publish(&workspace, document, Duration::MAX);
        }
    }
}

/// Whether there is nothing more to do for this document.
fn publish(workspace: &Workspace, document: &Document, allowed: Duration) -> bool {
    if workspace.is_stale() {
        return true;
    }
    let check = |program: &Program| {
        let start = Instant::now();
        let (found, is_all) = check::diagnose(program, &|| workspace.is_stale(), &|| start.elapsed() > allowed);
        (found.iter().map(|diagnostic| convert(workspace, program, diagnostic)).collect(), is_all)
    };
    let (diagnostics, is_all) = super::catch_panic(|| workspace.with_program(document, &document.text, check))
        .unwrap_or_else(|fault| (vec![lsp_types::Diagnostic::new_simple(Default::default(), fault)], true));
    if !workspace.is_stale() {
        let params = PublishDiagnosticsParams::new(document.uri.clone(), diagnostics, Some(document.version));
        notify::<PublishDiagnostics>(params);
    }
    is_all
}

/// A mistake in another file is shown where this one calls the faulty code, or else at the `use` that leads there.
fn convert(workspace: &Workspace, program: &Program, diagnostic: &Diagnostic) -> lsp_types::Diagnostic {
    let own = program.own_file().map(|file| file.span);
    let is_own = |span: &Span| own.is_some_and(|own| own.touches(span.start));
    let shown = diagnostic.labels.iter().map(|(span, _)| *span).find(is_own);
    let shown = shown.or_else(|| use_leading_to(program, diagnostic.span()?));
    let elsewhere = diagnostic.span().filter(|span| !is_own(span));
    let place = elsewhere.map(|span| format!("in {}: ", program.sources.short_place(span))).unwrap_or_default();
    let help = diagnostic.help.as_ref().map(|help| format!("\nhelp: {help}")).unwrap_or_default();
    let related = diagnostic.labels.iter().filter_map(|(span, label)| {
        let location = workspace.location(program, *span).ok()?;
        Some(DiagnosticRelatedInformation { location, message: label.clone() })
    });
    lsp_types::Diagnostic {
        range: shown.and_then(|span| workspace.location(program, span).ok()).map(|it| it.range).unwrap_or_default(),
        severity: Some(if diagnostic.is_error { DiagnosticSeverity::ERROR } else { DiagnosticSeverity::WARNING }),
        source: Some("exprun".into()),
        message: format!("{place}{}{help}", diagnostic.message),
        related_information: Some(related.collect()),
        ..Default::default()
    }
}

fn use_leading_to(program: &Program, span: Span) -> Option<Span> {
    let faulty = program.files.iter().position(|file| file.span.touches(span.start))?;
    let leads_there = |used: usize| used == faulty || program.files[used].uses.contains(&faulty);
    program.own_file()?.use_lines.iter().find(|&&(_, used)| leads_there(used)).map(|&(line, _)| line)
}
