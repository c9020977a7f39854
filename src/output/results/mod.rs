//! What a run leaves on disk: a folder with a manifest, Parquet tables and SVG figures.
//!
//! Tables and figures depend only on the data given, so equal runs give equal files.

mod batch;
mod checkpoints;
mod editions;
mod files;
mod folder;
#[cfg(test)]
mod folder_tests;
mod joining;
mod launch;
mod ledger;
mod manifest;
mod memory;
mod outputs;
mod ownership;
mod part;
mod revision;
mod schema;
mod sources;
mod spans;
mod stored;
mod table_file;
#[cfg(test)]
mod table_tests;
mod writer;

use crate::base::Result;

pub use batch::Cells;
pub use checkpoints::{Damage, NamedCheckpoints};
pub use editions::Edition;
pub use files::REPORT;
pub use folder::{Folder, Scratch};
pub use joining::{Piece, concatenate};
pub use launch::Launch;
pub use manifest::{FailedPoint, Input, Manifest, Status, Timing};
pub use memory::{MemoryTable, TableKeeper, ensure_rows_fit};
pub use part::Part;
pub use schema::{ColumnSchema, TableSchema};
pub use sources::{copy_path, write_copy};
pub use spans::{RecordedSpan, as_ranges};
pub use stored::{ColumnData, StoredTables};
pub use table_file::GROUP_ROWS;
pub use writer::TableWriter;
