//! Reads an experiment's file, the files that it uses, and the values given on the command line.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::ast;
use crate::base::{Diagnostic, Result, SourceFile, Sources, Span, closest, suggest};
use crate::data;
use crate::syntax;

macro_rules! modules {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../stdlib/", $name, ".exp")))),*] };
}

/// The standard library. The first module is always loaded.
pub const STANDARD: [(&str, &str); 8] =
    modules!["prelude", "neurons", "sources", "synapses", "plasticity", "envelopes", "oscillators", "codependent"];

pub const LARGEST_FILE: u64 = 64 << 20;
const DEEPEST_USE: usize = 64;

pub type Copies = Box<dyn Fn(&str) -> PathBuf + Send + Sync>;

/// Contents that take the place of what these files hold on disk, if they are there at all.
pub type Buffers = BTreeMap<PathBuf, Arc<[u8]>>;

#[derive(Default)]
pub struct Program {
    pub sources: Sources,
    /// Each file comes after those that it uses, so the experiment's own is the last.
    pub files: Vec<Arc<File>>,
    pub overrides: Vec<Override>,
    pub diagnostics: Vec<Diagnostic>,
    /// Whether a `use` line failed, in which case any name may be one that it would have brought.
    pub lacks_a_file: bool,
    /// The tables that checking has asked for so far.
    pub data: Arc<data::Files>,
    /// Gives the copy to read in place of a file, by the file's name.
    copies: Option<Copies>,
    /// By the identity of each file.
    buffers: Buffers,
}

pub struct File {
    /// The path from the experiment's folder, or `std/NAME.exp`.
    pub name: String,
    /// As stored, for hashing.
    pub bytes: Vec<u8>,
    /// Where the text lies among the sources.
    pub span: Span,
    pub tree: ast::File,
    pub is_standard: bool,
    /// The files that it uses, directly or not.
    pub uses: BTreeSet<usize>,
    /// Each of its own `use` lines, with the file that it brought.
    pub use_lines: Vec<(Span, usize)>,
    /// The same for every path that leads to it. A standard module has none.
    pub identity: PathBuf,
}

impl File {
    /// A new text for the file, in the encoding and with the line ends that reading it undid.
    pub fn encode(&self, text: &str) -> Vec<u8> {
        let has_only_returns = decode(&self.bytes).is_some_and(|old| old.contains('\r') && !old.contains('\n'));
        let text = if has_only_returns { text.replace('\n', "\r") } else { text.to_string() };
        match byte_order(&self.bytes) {
            Some(ByteOrder::Little) => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            Some(ByteOrder::Big) => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            None => text.into_bytes(),
        }
    }
}

/// `--set name=value`
pub struct Override {
    pub name: ast::Name,
    /// The value as typed, which is all that a text parameter needs.
    pub text: String,
    pub span: Span,
    pub value: Result<ast::Expr>,
    /// These two are as in a [`data::Argument`].
    pub texts: Option<Vec<String>>,
    pub data: Vec<(String, data::Given)>,
}

/// The name of the source that a `--set` value is read from.
pub const COMMAND_LINE: &str = "--set";

impl Program {
    pub fn load(path: &Path, overrides: &[data::Argument], copies: Option<Copies>) -> Program {
        Program { copies, ..Program::default() }.starting_from(path).overridden(overrides)
    }

    /// The same files for another run, which parses nothing again and shares the data that has been read.
    pub fn again(&self, overrides: &[data::Argument]) -> Program {
        let Program { sources, files, diagnostics, lacks_a_file, data, .. } = self;
        let program = Program {
            sources: sources.clone(),
            files: files.clone(),
            diagnostics: diagnostics.clone(),
            lacks_a_file: *lacks_a_file,
            data: Arc::new(data.for_next_run()),
            ..Program::default()
        };
        program.overridden(overrides)
    }

    /// The program as it would be if the buffers were saved.
    pub fn edited(path: &Path, buffers: Buffers) -> Program {
        let buffers = buffers.into_iter().map(|(path, bytes)| (identity(&path), bytes)).collect();
        Program { buffers, ..Program::default() }.starting_from(path)
    }

    fn starting_from(mut self, path: &Path) -> Program {
        let mut open = Vec::new();
        self.standard(STANDARD[0], &mut open);
        let name = path.file_name().map_or_else(String::new, |name| name.to_string_lossy().into_owned());
        if let Err(error) = self.file(path, name, &mut open) {
            self.diagnostics.push(error);
        }
        self
    }

    /// The experiment's own file, unless it could not be read.
    pub fn own_file(&self) -> Option<&File> {
        self.files.last().map(Arc::as_ref).filter(|file| !file.is_standard)
    }

    /// The standard modules and then the user's files, so that a declaration comes after any that it hides.
    pub fn by_precedence(&self) -> impl Iterator<Item = &File> {
        let files = |is_standard| self.files.iter().filter(move |file| file.is_standard == is_standard);
        files(true).chain(files(false)).map(Arc::as_ref)
    }

    /// The file that a path written at `origin` means, and its name in the manifest.
    ///
    /// A path starts from the folder of the file that holds it, and on the command line from the working directory.
    pub fn locate(&self, written: &str, origin: Span) -> (PathBuf, String) {
        // A shell leaves the `~` of `--set file=~/a.csv` as it is.
        let from_home = written.strip_prefix("~/").and_then(|rest| Some(std::env::home_dir()?.join(rest)));
        let source = self.sources.file(origin);
        let holder = source.and_then(|source| self.files.iter().find(|file| file.span.start == source.start));
        match (from_home, source.zip(holder)) {
            (None, Some((source, holder))) => {
                (beside(&source.name, written), beside(&holder.name, written).to_string_lossy().into_owned())
            }
            (path, _) => (path.unwrap_or_else(|| written.into()), written.to_string()),
        }
    }

    fn overridden(mut self, overrides: &[data::Argument]) -> Program {
        for data::Argument { name, text, texts, data } in overrides.iter().cloned() {
            let whole = self.sources.add(COMMAND_LINE, format!("{name}={text}")).clone();
            let start = whole.start + name.len() + 1;
            self.overrides.push(Override {
                name: ast::Name { text: name, span: Span { start: whole.start, end: start - 1 } },
                span: Span { start, end: start + text.len() },
                value: syntax::parse_expression(&SourceFile { text: text.clone(), start, ..whole }),
                text,
                texts,
                data,
            });
        }
        self
    }

    fn standard(&mut self, (module, text): (&str, &str), open: &mut Vec<PathBuf>) -> usize {
        let name = format!("std/{module}.exp");
        let loaded = self.files.iter().position(|file| file.is_standard && file.name == name);
        loaded.unwrap_or_else(|| self.parse(name.clone(), text.into(), text.to_string(), None, open))
    }

    fn file(&mut self, path: &Path, name: String, open: &mut Vec<PathBuf>) -> Result<usize> {
        let identity = identity(path);
        if let Some(loaded) = self.files.iter().position(|file| !file.is_standard && file.identity == identity) {
            return Ok(loaded);
        }
        if open.len() > DEEPEST_USE {
            return Err(Diagnostic::error(format!("files use each other more than {DEEPEST_USE} deep"))
                .help("let the experiment's own file use them side by side"));
        } else if open.contains(&identity) {
            let names: Vec<_> = open.iter().chain([&identity]).filter_map(|path| path.file_name()?.to_str()).collect();
            return Err(Diagnostic::error(format!("these files use each other without end: {}", names.join(" -> ")))
                .help("move what they share into a file that uses none of them"));
        }
        let bytes = match self.buffers.get(&identity) {
            Some(buffer) => ensure_small(path, buffer.len() as u64).map(|()| buffer.to_vec())?,
            None => read(&self.copies.as_ref().map_or_else(|| path.into(), |copy_of| copy_of(&name)))?,
        };
        let text = decode(&bytes).ok_or_else(|| {
            Diagnostic::error(format!("`{}` is not UTF-8 or UTF-16 text", path.display())).help("save it as UTF-8")
        })?;
        // Lines are counted by `\n`, which old Macs leave out.
        let text = if text.contains('\n') { text } else { text.replace('\r', "\n") };
        open.push(identity);
        let index = self.parse(name, bytes, text, Some(path), open);
        open.pop();
        Ok(index)
    }

    fn parse(
        &mut self,
        name: String,
        bytes: Vec<u8>,
        text: String,
        path: Option<&Path>,
        open: &mut Vec<PathBuf>,
    ) -> usize {
        let shown = path.map_or_else(|| name.clone(), |path| path.display().to_string());
        let source = self.sources.add(shown, text.clone());
        let span = Span { start: source.start, end: source.start + text.len() };
        let (tree, diagnostics) = syntax::parse(source);
        self.diagnostics.extend(diagnostics);
        let (mut uses, mut use_lines) = (BTreeSet::new(), Vec::new());
        for item in &tree.items {
            let used = match &item.kind {
                ast::ItemKind::UseStandard(module) => self.use_standard(module, open),
                ast::ItemKind::UseFile(relative) => {
                    let used_name = beside(&name, &relative.text).to_string_lossy().into_owned();
                    self.file(&beside(path.unwrap_or(Path::new("")), &relative.text), used_name, open)
                        .map_err(|error| error.at(relative.span))
                }
                _ => continue,
            };
            self.lacks_a_file |= used.is_err();
            match used {
                Ok(index) => {
                    uses.extend(self.files[index].uses.iter().copied().chain([index]));
                    use_lines.push((item.span, index));
                }
                Err(error) => self.diagnostics.push(error),
            }
        }
        let is_standard = path.is_none();
        let identity = path.and(open.last()).cloned().unwrap_or_default();
        self.files.push(Arc::new(File { name, bytes, span, tree, is_standard, uses, use_lines, identity }));
        self.files.len() - 1
    }

    fn use_standard(&mut self, module: &ast::Name, open: &mut Vec<PathBuf>) -> Result<usize> {
        match STANDARD.into_iter().find(|(name, _)| *name == module.text) {
            Some(found) => Ok(self.standard(found, open)),
            None => Err(Diagnostic::error(format!("the standard library has no module `{}`", module.text))
                .label(module.span, "unknown module")
                .help(suggest(&module.text, STANDARD[1..].iter().map(|(name, _)| *name)))),
        }
    }
}

/// The standard module that declares `name`.
pub fn standard_module_of(name: &str) -> Option<&'static str> {
    let declares = |line: &str| {
        let mut words = line.split([' ', '(']);
        matches!(words.next(), Some("neuron" | "synapse" | "plasticity" | "stimulus" | "fn"))
            && words.next() == Some(name)
    };
    STANDARD.into_iter().find(|(_, text)| text.lines().any(declares)).map(|(module, _)| module)
}

fn read(path: &Path) -> Result<Vec<u8>> {
    let metadata = fs::metadata(path).map_err(|error| unreadable(path, error).help(nearest_file(path)))?;
    if !metadata.is_file() {
        return Err(unreadable(path, "it is not a file").help("name an `.exp` file"));
    }
    ensure_small(path, metadata.len())?;
    fs::read(path).map_err(|error| unreadable(path, error).help("check its permissions"))
}

fn ensure_small(path: &Path, bytes: u64) -> Result<()> {
    if bytes <= LARGEST_FILE {
        return Ok(());
    }
    let (size, limit) = (crate::base::show_bytes(bytes as f64), LARGEST_FILE >> 20);
    Err(unreadable(path, format!("it has {size}, and the limit is {limit} MiB"))
        .help("keep long lists in a data file, and read that with `table`"))
}

fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::error(format!("cannot read `{}`: {cause}", path.display()))
}

pub fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| without_detours(path))
}

/// A path without its `..` steps, for a file that is not there to ask.
fn without_detours(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for step in path.components() {
        if step != Component::ParentDir || plain.file_name().is_none() || !plain.pop() {
            plain.push(step);
        }
    }
    plain
}

fn beside(file: impl AsRef<Path>, relative: &str) -> PathBuf {
    file.as_ref().parent().unwrap_or(Path::new("")).join(relative)
}

fn nearest_file(path: &Path) -> String {
    match similar_file(path, |name| name.ends_with(".exp")) {
        Some(name) => format!("did you mean `{name}`?"),
        None => "check the path; in a `use` line it starts from the folder of the file that holds the line".to_string(),
    }
}

/// The file in the same folder whose name a missing file's is most likely a misspelling of.
pub fn similar_file(path: &Path, is_candidate: impl Fn(&str) -> bool) -> Option<String> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut names: Vec<String> =
        fs::read_dir(folder).into_iter().flatten().flatten().filter_map(|e| e.file_name().into_string().ok()).collect();
    names.sort();
    let candidates = names.iter().map(String::as_str).filter(|name| is_candidate(name));
    closest(path.file_name()?.to_str()?, candidates).map(str::to_string)
}

enum ByteOrder {
    Little,
    Big,
}

/// That of UTF-16 text.
fn byte_order(bytes: &[u8]) -> Option<ByteOrder> {
    match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(ByteOrder::Little),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(ByteOrder::Big),
        _ => None,
    }
}

fn decode(bytes: &[u8]) -> Option<String> {
    let unit: fn([u8; 2]) -> u16 = match byte_order(bytes) {
        Some(ByteOrder::Little) => u16::from_le_bytes,
        Some(ByteOrder::Big) => u16::from_be_bytes,
        None => return String::from_utf8(bytes.to_vec()).ok(),
    };
    let (pairs, []) = bytes.as_chunks::<2>() else { return None };
    char::decode_utf16(pairs.iter().map(|&pair| unit(pair))).collect::<Result<_, _>>().ok()
}
