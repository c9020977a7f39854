//! Counts the columns that an experiment uses against the limits.
//!
//! Each point of a sweep has a count of its own. So whether a point is refused does not depend on which others were
//! checked before it, although they share their tables.

use std::collections::{HashMap, HashSet};
use std::ops::Add;

use crate::base::{Diagnostic, Result};

pub const MOST_CELLS: usize = 50_000_000;
const LARGEST_UNPACKED: u64 = 1 << 30;

/// What one point has used of each file.
#[derive(Default)]
pub struct Usage(HashMap<String, Used>);

#[derive(Default)]
pub(super) struct Used {
    pub positions: HashSet<usize>,
    pub size: Size,
}

/// What some columns take, as far as their file says before they are read.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Size {
    pub cells: usize,
    /// The bytes that compressed pages unpack to.
    pub unpacked: u64,
}

impl Usage {
    pub(super) fn of(&mut self, file: &str) -> &mut Used {
        self.0.entry(file.to_string()).or_default()
    }
}

impl Size {
    pub fn fits(self) -> bool {
        self.cells <= MOST_CELLS && self.unpacked <= LARGEST_UNPACKED
    }

    pub fn ensure_fits(self, file: &str) -> Result<()> {
        if self.fits() {
            return Ok(());
        }
        let excess = if self.cells > MOST_CELLS {
            format!("have more than {MOST_CELLS} cells")
        } else {
            format!("unpack to more than {} GiB", LARGEST_UNPACKED >> 30)
        };
        Err(Diagnostic::error(format!("with this one, the columns that are used of `{file}` {excess}"))
            .help("use fewer columns, or save only the rows that the experiment needs"))
    }
}

impl Add for Size {
    type Output = Size;

    fn add(self, other: Size) -> Size {
        Size { cells: self.cells.saturating_add(other.cells), unpacked: self.unpacked.saturating_add(other.unpacked) }
    }
}
