//! Joins the rows of a sweep's points into the file that one writer would have made of them.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use arrow_schema::ArrowError;
use arrow_select::coalesce::BatchCoalescer;

use super::batch::{BATCH_ROWS, Batch, Cells};
use super::files::table_path;
use super::schema::TableSchema;
use super::stored::{batches, open};
use super::table_file::{GROUP_ROWS, TableFile};
use crate::base::disk::{cannot, create_directory, remove_file};
use crate::base::{Diagnostic, Result};

/// Some rows of a table.
#[derive(Clone, Default)]
pub struct Piece {
    /// Where the file is that has them.
    pub directory: PathBuf,
    /// `None` for all.
    pub rows: Option<Range<usize>>,
    /// Whether earlier sources have written them. Columns may then have come or gone, or have another kind.
    pub is_kept: bool,
    /// The columns that get a new value, by their names.
    pub replaced: Vec<(String, Cells)>,
}

/// Writes the `pieces` in order into `directory`, and leaves them as they are.
pub fn concatenate(pieces: &[Piece], directory: &Path, table: &TableSchema) -> Result<()> {
    create_directory(directory)?;
    // An earlier table may be a link to a piece, and must not be written through.
    let path = table_path(directory, &table.name)?;
    remove_file(&path)?;
    if whole_file(pieces, table).is_some_and(|file| fs::hard_link(file, &path).is_ok()) {
        return Ok(());
    }
    join(pieces, directory, table).inspect_err(|_| drop(fs::remove_file(&path)))
}

/// The file that has just these rows and columns already. So a new summary costs nothing for the size of the tables.
fn whole_file(pieces: &[Piece], table: &TableSchema) -> Option<PathBuf> {
    let first = pieces.first()?;
    let path = table_path(&first.directory, &table.name).ok()?;
    if pieces.len() == 1 && !first.is_kept {
        return Some(path);
    }
    let (reader, mut end) = (open(&path).ok()?, 0);
    let all = reader.metadata().file_metadata().num_rows() as usize;
    for piece in pieces {
        let rows = piece.rows.clone().unwrap_or(0..all);
        if piece.directory != first.directory || rows.start != end || !piece.replaced.is_empty() {
            return None;
        }
        end = rows.end;
    }
    (end == all && reader.schema().fields() == table.to_arrow().fields()).then_some(path)
}

fn join(pieces: &[Piece], directory: &Path, table: &TableSchema) -> Result<()> {
    let mut file = TableFile::create(directory, table)?;
    let (schema, mut cursor) = (table.to_arrow(), None);
    let mut pending = BatchCoalescer::new(schema.clone(), BATCH_ROWS);
    for piece in pieces.iter().filter(|_| !table.columns.is_empty()) {
        let path = table_path(&piece.directory, &table.name)?;
        let mut add = |batch: RecordBatch| {
            let batch = if piece.is_kept { conformed(&batch, piece, table) } else { Ok(batch) };
            batch.and_then(|batch| pending.push_batch(batch)).map_err(|error| cannot("read", &path, &error))?;
            write_completed(&mut pending, &mut file)
        };
        if let Some(rows) = piece.rows.clone() {
            Cursor::read(&mut cursor, &path, rows, add)?;
            continue;
        }
        let reader = open(&path)?;
        if !piece.is_kept && reader.schema().fields() != schema.fields() {
            return Err(Diagnostic::error(format!("the columns of `{}` are not this experiment's", path.display()))
                .help("run all parts from the same experiment, with the same settings"));
        }
        batches(reader, &path)?.try_for_each(|batch| add(batch?))?;
    }
    pending.finish_buffered_batch().map_err(|error| cannot("join the tables in", directory, &error))?;
    write_completed(&mut pending, &mut file)?;
    file.close()
}

fn write_completed(pending: &mut BatchCoalescer, file: &mut TableFile) -> Result<()> {
    std::iter::from_fn(|| pending.next_completed_batch()).try_for_each(|batch| file.write(batch.columns().to_vec()))
}

/// Kept rows, as the present sources would have written them.
fn conformed(batch: &RecordBatch, piece: &Piece, table: &TableSchema) -> Result<RecordBatch, ArrowError> {
    let schema = table.to_arrow();
    let arrays = table.columns.iter().zip(schema.fields()).map(|(column, field)| {
        let replacement = piece.replaced.iter().find(|(name, _)| *name == column.name).map(|(_, cells)| cells);
        match (replacement, batch.column_by_name(&column.name)) {
            (None, Some(old)) => arrow_cast::cast(old, field.data_type()),
            (cells, _) => Ok(Batch::array_of(column, cells.unwrap_or(&Cells::Null), batch.num_rows())),
        }
    });
    RecordBatch::try_new(schema.clone(), arrays.collect::<Result<_, _>>()?)
}

/// Reads on in a file from where the last piece has ended, since a point's rows are often few and follow the last one's.
struct Cursor {
    path: PathBuf,
    /// The number of the first row of `unread`.
    position: usize,
    unread: Option<RecordBatch>,
    batches: Box<dyn Iterator<Item = Result<RecordBatch>>>,
}

impl Cursor {
    fn at(path: &Path, position: usize) -> Result<Cursor> {
        let reader = open(path)?;
        // Every row group but the last is full.
        let groups = (position / GROUP_ROWS..reader.metadata().num_row_groups()).collect();
        let batches = Box::new(batches(reader.with_row_groups(groups).with_offset(position % GROUP_ROWS), path)?);
        Ok(Cursor { path: path.into(), position, unread: None, batches })
    }

    fn read(
        last: &mut Option<Cursor>,
        path: &Path,
        rows: Range<usize>,
        mut visit: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let is_near = |it: &Cursor| it.path == path && (it.position..it.position + GROUP_ROWS).contains(&rows.start);
        let cursor = last.take().filter(is_near).map_or_else(|| Cursor::at(path, rows.start), Ok)?;
        let cursor = last.insert(cursor);
        while cursor.position < rows.end {
            let too_few = || Err(Diagnostic::error(format!("`{}` has lost some of its rows", path.display())));
            let batch = cursor.unread.take().map(Ok).or_else(|| cursor.batches.next()).unwrap_or_else(too_few)?;
            let [skipped, used] =
                [rows.start, rows.end].map(|row| row.saturating_sub(cursor.position).min(batch.num_rows()));
            visit(batch.slice(skipped, used - skipped))?;
            cursor.position += used;
            cursor.unread = (used < batch.num_rows()).then(|| batch.slice(used, batch.num_rows() - used));
        }
        Ok(())
    }
}
