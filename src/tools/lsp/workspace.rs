//! The open documents, as programs. A copy is a snapshot, which other threads can work on while typing goes on.

use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use lsp_types::{DidChangeTextDocumentParams, Location, TextDocumentItem, Uri};

use super::positions::Encoding;
use super::{standard, uri};
use crate::base::Span;
use crate::data;
use crate::syntax::program::{self, Program};

#[derive(Clone, Default)]
pub struct Workspace {
    /// The one that changed last comes last.
    pub documents: Vec<Document>,
    pub encoding: Encoding,
    /// The changes up to this snapshot, and up to now.
    changes: (u64, Arc<AtomicU64>),
}

#[derive(Clone)]
pub struct Document {
    pub uri: Uri,
    pub version: i32,
    pub text: Arc<str>,
    path: PathBuf,
    tables: Arc<Mutex<Tables>>,
}

/// The data files that a document reads, which are kept from one keystroke to the next.
#[derive(Default)]
struct Tables {
    files: Arc<data::Files>,
    stamps: Vec<(PathBuf, Stamp)>,
}

type Stamp = Option<(SystemTime, u64)>;

fn stamp(path: &PathBuf) -> Stamp {
    fs::metadata(path).and_then(|metadata| Ok((metadata.modified()?, metadata.len()))).ok()
}

impl Workspace {
    pub fn new(encoding: Encoding) -> Workspace {
        Workspace { encoding, ..Workspace::default() }
    }

    pub fn open(&mut self, TextDocumentItem { uri, version, text, .. }: TextDocumentItem) {
        self.close(&uri);
        let path = uri::path_of(&uri);
        self.documents.push(Document { uri, version, text: text.into(), path, tables: Arc::default() });
    }

    pub fn close(&mut self, uri: &Uri) -> Option<Document> {
        let place = self.documents.iter().position(|document| document.uri == *uri)?;
        Some(self.documents.remove(place))
    }

    pub fn edit(&mut self, edit: DidChangeTextDocumentParams) {
        let Some(document) = self.close(&edit.text_document.uri) else { return };
        let mut text = document.text.to_string();
        for change in edit.content_changes {
            let ends = change.range.map(|range| [range.start, range.end].map(|end| self.encoding.offset(&text, end)));
            let [start, end] = ends.unwrap_or([0, text.len()]);
            text.replace_range(start..end.max(start), &change.text);
        }
        self.documents.push(Document { text: text.into(), version: edit.text_document.version, ..document });
    }

    /// Lets go of tables that are no longer asked for, and of failures to read one.
    pub fn forget_tables(&mut self, uri: &Uri) {
        for it in self.documents.iter_mut().filter(|document| document.uri == *uri) {
            it.tables = Arc::default();
        }
    }

    /// Makes all snapshots so far stale.
    pub fn count_change(&mut self) {
        self.changes.0 = self.changes.1.fetch_add(1, Ordering::Relaxed) + 1;
    }

    pub fn is_stale(&self) -> bool {
        self.changes.0 != self.changes.1.load(Ordering::Relaxed)
    }

    pub fn document(&self, uri: &Uri) -> Option<&Document> {
        self.documents.iter().find(|document| document.uri == *uri)
    }

    /// Works on the program that a document would be if it held `text` and all others were saved.
    pub fn with_program<R>(&self, document: &Document, text: &str, work: impl FnOnce(&Program) -> R) -> R {
        let others = self.documents.iter().map(|other| (other.path.clone(), Arc::from(other.text.clone())));
        let buffers = others.chain([(document.path.clone(), Arc::from(text.as_bytes()))]).collect();
        let mut program = Program::edited(&document.path, buffers);
        program.data = document.fresh_tables();
        let result = work(&program);
        document.stamp_tables(&program.data);
        result
    }

    /// A standard module is written to a file for the occasion.
    pub fn location(&self, program: &Program, span: Span) -> Result<Location, String> {
        let file = program.files.iter().find(|file| file.span.touches(span.start)).ok_or("this is in no file")?;
        let open = self.documents.iter().find(|document| program::identity(&document.path) == file.identity);
        let uri = match open {
            Some(document) => Some(document.uri.clone()),
            None if file.is_standard => uri::uri_of(&standard::copy_of(file).map_err(|error| error.message)?),
            None => uri::uri_of(&file.identity),
        };
        let whole = program.sources.text(file.span);
        // An editor does not count the byte-order mark of a file that it opens.
        let text = if open.is_some() { whole } else { whole.trim_start_matches('\u{FEFF}') };
        let [start, end] = [span.start, span.end].map(|at| at.saturating_sub(file.span.end - text.len()));
        let uri = uri.ok_or_else(|| format!("the path of `{}` is not Unicode", file.name))?;
        Ok(Location::new(uri, self.encoding.range(text, start..end)))
    }
}

impl Document {
    fn fresh_tables(&self) -> Arc<data::Files> {
        let mut tables = self.tables.lock().unwrap_or_else(PoisonError::into_inner);
        if tables.stamps.iter().any(|(path, old)| stamp(path) != *old) {
            *tables = Tables::default();
        }
        tables.files.clone()
    }

    fn stamp_tables(&self, files: &Arc<data::Files>) {
        let paths: Vec<PathBuf> = files.hashes().iter().map(|(name, _)| self.path.with_file_name(name)).collect();
        let mut tables = self.tables.lock().unwrap_or_else(PoisonError::into_inner);
        for path in paths {
            if Arc::ptr_eq(&tables.files, files) && tables.stamps.iter().all(|(known, _)| *known != path) {
                tables.stamps.push((path.clone(), stamp(&path)));
            }
        }
    }
}
