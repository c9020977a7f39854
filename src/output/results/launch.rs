//! What another process needs, besides the copies of the sources, to load a folder's experiment.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::folder::read_json;
use super::sources::write;
use super::{Folder, Result, Scratch};
use crate::base::disk::cannot;

/// Where a run was begun, which is what its relative paths start from.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Launch {
    pub directory: String,
    pub file: String,
}

impl Launch {
    pub fn write(&self, folder: &Path) -> Result<()> {
        let path = Folder::scratch(folder, Scratch::Launch);
        write(&path, &serde_json::to_vec(self).map_err(|error| cannot("write", &path, &error))?)
    }

    pub fn read(folder: &Path) -> Result<Launch> {
        let help = "go on with `exprun FILE --resume` instead";
        read_json(&Folder::scratch(folder, Scratch::Launch)).map_err(|error| error.help(help))
    }
}
