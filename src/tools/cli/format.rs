//! `exprun fmt`: finds the files, and replaces each whole or not at all.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use clap::Args;

use super::{DONE, Exit, FAULT, complain, refusal, say, show};
use crate::base::{Diagnostic, Result};
use crate::syntax::program::{Buffers, LARGEST_FILE, Program};

const STANDARD_INPUT: &str = "-";

#[derive(Args)]
pub struct Format {
    /// .exp files, folders to search for them, or `-` to format standard input
    #[arg(required = true, value_name = "FILE_OR_DIR")]
    paths: Vec<PathBuf>,
    /// Change nothing; name the files that would change, and exit with 1 if there are any
    #[arg(long)]
    check: bool,
}

/// A fault in one file does not keep the others from being formatted.
pub fn format(arguments: &Format) -> Exit {
    let files =
        arguments.paths.iter().flat_map(|path| if path.is_dir() { files_in(path) } else { vec![Ok(path.clone())] });
    let statuses = files.map(|file| file.map_err(refusal).and_then(|file| format_file(&file, arguments.check)));
    Ok(statuses.map(|status| status.unwrap_or_else(|status| status)).max().unwrap_or(DONE))
}

fn files_in(folder: &Path) -> Vec<Result<PathBuf>> {
    let mut found = Vec::new();
    search(folder, &mut found);
    if found.is_empty() {
        let error = Diagnostic::error(format!("there are no `.exp` files to format in `{}`", folder.display()));
        found.push(Err(error.help("name another folder; hidden folders and those of results are passed over")));
    }
    found
}

/// A results folder keeps the sources as they were run. Links to folders are not followed, since they may loop.
fn search(folder: &Path, found: &mut Vec<Result<PathBuf>>) {
    let entries = match crate::base::disk::entries(folder) {
        Ok(entries) => entries,
        Err(error) => return found.push(Err(error.help("check its permissions"))),
    };
    if crate::output::results::Folder::read_manifest(folder).is_ok_and(|manifest| manifest.is_some()) {
        return;
    }
    let is_hidden = |path: &PathBuf| path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    for path in entries.into_iter().filter(|path| !is_hidden(path)) {
        if path.is_dir() && !path.is_symlink() {
            search(&path, found);
        } else if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("exp")) && path.is_file() {
            found.push(Ok(path));
        }
    }
}

fn format_file(path: &Path, only_checks: bool) -> Exit {
    let is_piped = path == Path::new(STANDARD_INPUT);
    let path = if is_piped { Path::new("standard input") } else { path };
    let program = if is_piped { piped(path).map_err(refusal)? } else { Program::load(path, &[], None) };
    let text = crate::tools::format::format(&program).map_err(|errors| {
        show(&program, &errors);
        complain(&format!("{} was not formatted.\n", path.display()));
        FAULT
    })?;
    let file = program.own_file().ok_or(FAULT)?;
    let bytes = file.encode(&text);
    if is_piped && !only_checks {
        let written = io::stdout().write_all(&bytes).and_then(|()| io::stdout().flush());
        written.map_err(|error| refusal(Diagnostic::error(format!("cannot write the output: {error}"))))?;
    } else if bytes != file.bytes && only_checks {
        say(&format!("{} is not formatted\n", path.display()));
        return Ok(FAULT);
    } else if bytes != file.bytes {
        replace(path, &file.bytes, &bytes).map_err(|error| refusal(unwritten(path, &error)))?;
        say(&format!("formatted {}\n", path.display()));
    }
    Ok(DONE)
}

fn piped(name: &Path) -> Result<Program> {
    let mut bytes = Vec::new();
    let read = io::stdin().take(LARGEST_FILE + 1).read_to_end(&mut bytes);
    read.map_err(|error| Diagnostic::error(format!("cannot read standard input: {error}")))?;
    Ok(Program::edited(name, Buffers::from_iter([(name.to_path_buf(), bytes.into())])))
}

/// Replaces the file that `path` leads to, with the same owner and permissions, unless it has been edited meanwhile.
fn replace(path: &Path, old: &[u8], new: &[u8]) -> io::Result<()> {
    let path = path.canonicalize()?;
    let metadata = fs::metadata(&path)?;
    if metadata.permissions().readonly() {
        return Err(io::Error::other("it is read-only"));
    }
    // A folder's permissions would let through what the file's own forbid.
    fs::File::options().write(true).open(&path)?;
    let mut draft = tempfile::NamedTempFile::with_prefix_in(crate::base::disk::DRAFT, path.parent().unwrap_or(&path))?;
    draft.write_all(new)?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        // Only the superuser may give a file away, but any member of its group may keep it there.
        let _ = fchown(&draft, Some(metadata.uid()), Some(metadata.gid()))
            .or_else(|_| fchown(&draft, None, Some(metadata.gid())));
    }
    draft.as_file().set_permissions(metadata.permissions())?;
    draft.as_file().sync_all()?;
    if fs::read(&path)? != old {
        return Err(io::Error::other("it changed while it was being formatted"));
    }
    Ok(draft.persist(&path).map(drop)?)
}

fn unwritten(path: &Path, error: &io::Error) -> Diagnostic {
    Diagnostic::error(format!("cannot write `{}`: {error}", path.display()))
        .help("it is left as it was; make sure that it and its folder can be written to, and format it again")
}
