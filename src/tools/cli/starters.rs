//! `exprun new` and `exprun examples`: files to start from, which are built into the program.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use include_dir::{Dir, File, include_dir};

use crate::base::disk::{cannot, create_directory};
use crate::base::{Diagnostic, Result, Sources, abridged, closest};
use crate::syntax::{self, ast};

static SHIPPED: Dir = include_dir!("$CARGO_MANIFEST_DIR/experiments");
const TEMPLATE: &str = include_str!("template.exp");

#[derive(Args)]
pub struct Examples {
    /// The experiments to copy, with the files that they use [default: list them all]
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// Copy all of them
    #[arg(long, conflicts_with = "names")]
    all: bool,
    /// Where the copies go [default: the current folder]
    #[arg(long, value_name = "DIR")]
    into: Option<PathBuf>,
}

pub fn new(name: &Path) -> Result<String> {
    if name.file_name().is_none() || name.to_string_lossy().ends_with(std::path::is_separator) {
        return Err(Diagnostic::error(format!("`{}` names no file", name.display())).help("write `exprun new study`"));
    }
    let path =
        if name.extension().is_some_and(|it| it == "exp") { name.into() } else { name.with_added_extension("exp") };
    if path.symlink_metadata().is_ok() {
        return Err(Diagnostic::error(format!("`{}` exists already", path.display())).help("choose another name"));
    }
    create(&path, TEMPLATE.as_bytes())?;
    Ok(format!("Wrote {0}. Run it with `exprun {0}`.\n", path.display()))
}

pub fn examples(Examples { names, all, into }: &Examples) -> Result<String> {
    let chosen = if *all { experiments() } else { names.iter().map(|name| named(name)).collect::<Result<_, _>>()? };
    match (chosen.first(), into) {
        (Some(first), _) => {
            let folder = into.as_deref().unwrap_or(Path::new(""));
            let copied = copy(with_what_they_use(&chosen), folder)?;
            Ok(format!("{copied}Run one with `exprun {}`.\n", folder.join(first.path()).display()))
        }
        (None, None) => Ok(list()),
        (None, Some(_)) => {
            Err(Diagnostic::error("there is nothing to copy").help("name an experiment, or add `--all`"))
        }
    }
}

fn text(file: &'static File) -> &'static str {
    file.contents_utf8().unwrap_or("")
}

fn stem(file: &'static File) -> &'static str {
    file.path().file_stem().and_then(|stem| stem.to_str()).unwrap_or("")
}

fn tree(file: &'static File) -> ast::File {
    syntax::parse(Sources::default().add(stem(file), text(file))).0
}

/// The files that have a protocol. The others hold networks for those to use.
fn experiments() -> Vec<&'static File<'static>> {
    let has_protocol = |file| tree(file).items.iter().any(|item| matches!(item.kind, ast::ItemKind::Protocol(_)));
    SHIPPED.files().filter(|file| file.path().extension().is_some_and(|it| it == "exp") && has_protocol(file)).collect()
}

pub fn names() -> Vec<&'static str> {
    experiments().into_iter().map(stem).collect()
}

fn list() -> String {
    let experiments = experiments();
    let width = experiments.iter().map(|file| stem(file).len()).max().unwrap_or(0);
    let lines = experiments.iter().map(|file| {
        format!("{:width$}  {}\n", stem(file), abridged(&tree(file).description.replace('\n', " "), 116 - width))
    });
    String::from_iter(lines) + "\nCopy one into the current folder with `exprun examples NAME`.\n"
}

fn named(name: &str) -> Result<&'static File<'static>> {
    let name = name.strip_suffix(".exp").unwrap_or(name);
    SHIPPED.get_file(format!("{name}.exp")).ok_or_else(|| {
        let nearest = closest(name, names()).map(|it| format!("did you mean `{it}`?"));
        Diagnostic::error(format!("no experiment called `{name}` is shipped"))
            .help(nearest.unwrap_or_else(|| "`exprun examples` lists them".into()))
    })
}

/// A file needs each one whose path it has in quotes.
fn with_what_they_use(chosen: &[&'static File<'static>]) -> Vec<&'static File<'static>> {
    let shipped = Vec::from_iter(SHIPPED.files().chain(SHIPPED.dirs().flat_map(Dir::files)));
    let (mut needed, mut waiting) = (Vec::<&File>::new(), Vec::from_iter(chosen.iter().rev().copied()));
    while let Some(file) = waiting.pop() {
        if needed.iter().all(|other| other.path() != file.path()) {
            let is_quoted = |other: &&&File| text(file).contains(&format!("\"{}\"", other.path().display()));
            waiting.extend(shipped.iter().filter(is_quoted));
            needed.push(file);
        }
    }
    needed
}

/// Writes nothing if any file is there with other contents.
fn copy(files: Vec<&File>, folder: &Path) -> Result<String> {
    let copies = files.iter().map(|file| (folder.join(file.path()), file.contents()));
    let (present, new): (Vec<_>, Vec<_>) = copies.partition(|(path, _)| path.symlink_metadata().is_ok());
    if let Some((path, _)) = present.iter().find(|(path, contents)| !fs::read(path).is_ok_and(|own| own == *contents)) {
        let message = format!("`{}` is there already, and differs from the shipped file", path.display());
        let help = "move it, or choose another folder with `--into`; nothing was copied";
        return Err(Diagnostic::error(message).help(help));
    }
    let written =
        new.iter().map(|(path, contents)| create(path, contents).map(|()| format!("Wrote {}\n", path.display())));
    written.chain(present.iter().map(|(path, _)| Ok(format!("{} is there already\n", path.display())))).collect()
}

fn create(path: &Path, contents: &[u8]) -> Result<()> {
    path.parent().map_or(Ok(()), create_directory)?;
    let mut file = fs::File::create_new(path).map_err(|error| cannot("create", path, &error))?;
    file.write_all(contents).map_err(|error| cannot("write", path, &error)).inspect_err(|_| drop(fs::remove_file(path)))
}
