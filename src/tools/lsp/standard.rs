//! Copies modules of the standard library out of the program, since an editor can only jump to a file.

use std::path::{Path, PathBuf};
use std::{env, fs};

use sha2::{Digest, Sha256};

use crate::base::disk::{self, Durability};
use crate::base::{Diagnostic, Result};
use crate::syntax::program::File;

/// A read-only copy in the user's cache. Its folder is named for its contents, so versions do not clash.
pub fn copy_of(module: &File) -> Result<PathBuf> {
    let cache = cache().ok_or_else(|| Diagnostic::error("there is no cache folder: set XDG_CACHE_HOME"))?;
    let folder = cache.join("exprun").join(format!("std-{:.12x}", Sha256::digest(&module.bytes)));
    let path = folder.join(Path::new(&module.name).file_name().unwrap_or_default());
    if !fs::read(&path).is_ok_and(|bytes| bytes == module.bytes) {
        disk::create_directory(&folder)?;
        disk::replace(&path, &[&module.bytes], Durability::Kill)?;
        let protected = fs::metadata(&path).and_then(|metadata| {
            let mut permissions = metadata.permissions();
            permissions.set_readonly(true);
            fs::set_permissions(&path, permissions)
        });
        protected.map_err(|error| disk::cannot("protect", &path, &error))?;
    }
    Ok(path)
}

fn cache() -> Option<PathBuf> {
    let stated = ["XDG_CACHE_HOME", "LOCALAPPDATA"].into_iter().filter_map(env::var_os).map(PathBuf::from);
    stated.chain(env::home_dir().map(|home| home.join(".cache"))).find(|folder| folder.is_absolute())
}
