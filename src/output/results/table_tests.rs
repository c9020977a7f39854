//! Tables from writing to reading back.

use std::fs::{self, File};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow_schema::DataType;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use tempfile::tempdir;

use super::batch::BATCH_ROWS;
use super::stored::read_column;
use super::*;
use crate::ir::CellKind;

fn table(name: &str, columns: &[(&str, CellKind, &str)]) -> TableSchema {
    let columns = columns.iter().map(|&(name, kind, unit)| ColumnSchema { name: name.into(), kind, unit: unit.into() });
    TableSchema { name: name.into(), columns: columns.collect() }
}

fn tables() -> Vec<TableSchema> {
    use CellKind::*;
    let columns = [("v", Number, "mV"), ("neuron", Integer, ""), ("fired", Boolean, ""), ("population", Text, "")];
    vec![table("trace", &columns), table("unused", &[("t", Number, "s")]), table("bare", &[])]
}

/// A writer that was given these rows of one endless table, `step` at a time.
fn written(directory: &Path, rows: Range<usize>, step: usize) -> TableWriter {
    let mut writer = TableWriter::create(directory, &tables()).unwrap();
    for start in rows.clone().step_by(step) {
        let rows = start..(start + step).min(rows.end);
        let value = |row| if row % 9001 == 5 { f64::NAN } else { row as f64 };
        let numbers: Vec<f64> = rows.clone().map(value).collect();
        let texts: Vec<Arc<str>> = rows.map(|row| ["E", "I", "θ"][row % 3].into()).collect();
        let (rows, cells) = (numbers.len(), Cells::Numbers(numbers));
        writer.append(0, rows, &[cells.clone(), cells.clone(), cells, Cells::Texts(texts)]).unwrap();
    }
    writer
}

fn numbers(directory: &Path, table: &str, column: &str) -> Vec<f64> {
    match read_column(directory, table, column).unwrap() {
        ColumnData::Numbers(numbers) => numbers,
        ColumnData::Texts(_) => panic!("`{column}` holds text"),
    }
}

fn bytes(directory: &Path) -> Vec<u8> {
    fs::read(directory.join("trace.parquet")).unwrap()
}

fn reader(path: &Path) -> ParquetRecordBatchReaderBuilder<File> {
    ParquetRecordBatchReaderBuilder::try_new(File::open(path).unwrap()).unwrap()
}

#[test]
fn every_kind_comes_back_with_its_unit_and_nulls() {
    let out = tempdir().unwrap();
    let mut writer = TableWriter::create(out.path(), &tables()).unwrap();
    let some = Cells::Numbers(vec![-2.0, f64::NAN, 0.0]);
    writer.append(0, 3, &[Cells::Number(0.1), some.clone(), some, Cells::Text("E".into())]).unwrap();
    writer.append(0, 1, &[const { Cells::Null }; 4]).unwrap();
    writer.append(2, 5, &[]).unwrap();
    writer.finish().unwrap();

    let shown = |column| format!("{:?}", numbers(out.path(), "trace", column));
    assert_eq!(shown("v"), "[0.1, 0.1, 0.1, NaN]");
    assert_eq!(shown("neuron"), "[-2.0, NaN, 0.0, NaN]");
    assert_eq!(shown("fired"), "[1.0, NaN, 0.0, NaN]");
    assert!(numbers(out.path(), "unused", "t").is_empty());
    let Ok(ColumnData::Texts(texts)) = read_column(out.path(), "trace", "population") else { panic!("no text") };
    assert_eq!(texts, ["E", "E", "E", ""].map(Arc::from));
    assert!(Arc::ptr_eq(&texts[0], &texts[2]));

    let batch = reader(&out.path().join("trace.parquet")).build().unwrap().next().unwrap().unwrap();
    let found: Vec<_> = batch.columns().iter().map(|array| (array.data_type().clone(), array.null_count())).collect();
    assert_eq!(found, [(DataType::Float64, 1), (DataType::Int64, 2), (DataType::Boolean, 2), (DataType::Utf8, 1)]);
    assert_eq!(batch.schema().field(0).metadata()["unit"], "mV");
}

#[test]
fn bytes_do_not_depend_on_how_rows_were_appended() {
    let files = [1, 777, BATCH_ROWS, 1 << 20].map(|step| {
        let out = tempdir().unwrap();
        written(out.path(), 0..3 * BATCH_ROWS + 5, step).finish().unwrap();
        bytes(out.path())
    });
    assert!(files.iter().all(|file| *file == files[0]));
}

#[test]
fn dropping_keeps_every_row() {
    for rows in [3, BATCH_ROWS, 2 * BATCH_ROWS + 1] {
        let out = tempdir().unwrap();
        let writer = written(out.path(), 0..rows, 1000);
        std::thread::spawn(move || drop(writer)).join().unwrap();
        let values = numbers(out.path(), "trace", "neuron");
        assert_eq!((values.len(), values[rows - 1]), (rows, (rows - 1) as f64));
    }
}

#[test]
fn row_groups_are_bounded() {
    let out = tempdir().unwrap();
    let mut writer = TableWriter::create(out.path(), &tables()).unwrap();
    writer.append(1, GROUP_ROWS + 7, &[Cells::Number(1.0)]).unwrap();
    writer.finish().unwrap();
    let reader = reader(&out.path().join("unused.parquet"));
    let sizes: Vec<_> = reader.metadata().row_groups().iter().map(|group| group.num_rows() as usize).collect();
    assert_eq!(sizes, [GROUP_ROWS, 7]);
}

#[test]
fn cells_that_do_not_fit_are_refused_and_add_nothing() {
    let out = tempdir().unwrap();
    let mut writer = written(out.path(), 0..2, 1);
    const ONE: Cells = Cells::Number(1.0);
    let long = "x".repeat(1 << 18);
    for (table, cells, expected) in [
        (9, &[][..], "only 3"),
        (0, &[ONE], "4 columns but was given 1"),
        (0, &[ONE, ONE, ONE, ONE], "`population` holds text"),
        (0, &[ONE, Cells::Text("x".into()), ONE, Cells::Null], "`neuron` holds numbers"),
        (0, &[ONE, ONE, Cells::Numbers(vec![1.0]), Cells::Null], "1 values for 2 rows"),
        (0, &[ONE, ONE, ONE, Cells::Text(long.into())], "the limit"),
    ] {
        let error = writer.append(table, 2, cells).unwrap_err();
        assert!(error.message.contains(expected), "{error}");
    }
    writer.finish().unwrap();
    assert_eq!(numbers(out.path(), "trace", "v"), [0.0, 1.0]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_reported_and_spares_the_other_tables() {
    for rows in [1, 2 * GROUP_ROWS] {
        let out = tempdir().unwrap();
        std::os::unix::fs::symlink("/dev/full", out.path().join("unused.parquet")).unwrap();
        let mut writer = written(out.path(), 0..BATCH_ROWS, 1000);
        let varied: Vec<f64> = (0..rows).map(|row| (row as f64).sqrt()).collect();
        assert_eq!(writer.append(1, rows, &[Cells::Numbers(varied.clone())]).is_err(), rows > 1);
        let error = writer.finish().unwrap_err();
        assert!(error.message.contains("unused.parquet") && error.message.contains("space"), "{error}");
        assert_eq!(numbers(out.path(), "trace", "v").len(), BATCH_ROWS);
    }
}

#[test]
fn joined_parts_equal_one_writer() {
    for ends in [&[][..], &[10], &[0, 3, 3, BATCH_ROWS + 900, 3 * BATCH_ROWS + 1]] {
        let out = tempdir().unwrap();
        let (whole, joined) = (out.path().join("whole"), out.path().join("joined"));
        let mut parts = Vec::new();
        let mut start = 0;
        for (point, &end) in ends.iter().enumerate() {
            parts.push(out.path().join(point.to_string()));
            written(&parts[point], start..end, 1000).finish().unwrap();
            start = end;
        }
        written(&whole, 0..start, 1000).finish().unwrap();
        join_all(&parts, &joined, &tables()).unwrap();
        assert!(bytes(&joined) == bytes(&whole), "{ends:?}");
        assert!(numbers(&joined, "unused", "t").is_empty());
        join_all(&[], &joined, &tables()).unwrap();
        assert!(parts.last().is_none_or(|part| !numbers(part, "trace", "v").is_empty()), "a part was overwritten");
    }
}

#[test]
fn a_foreign_part_stops_the_join_and_all_are_kept() {
    let out = tempdir().unwrap();
    let parts = [out.path().join("0"), out.path().join("1")];
    written(&parts[0], 0..2, 1).finish().unwrap();
    drop(TableWriter::create(&parts[1], &[table("trace", &[("v", CellKind::Text, "")])]).unwrap());
    let error = join_all(&parts, out.path(), &tables()).unwrap_err();
    assert!(error.message.contains("not this experiment's"), "{error}");
    assert_eq!(numbers(&parts[0], "trace", "v"), [0.0, 1.0]);
}

#[test]
fn reading_says_what_is_missing_or_damaged() {
    let out = tempdir().unwrap();
    written(out.path(), 0..2, 1).finish().unwrap();
    assert_eq!(read_column(out.path(), "trace", "nueron").unwrap_err().help.unwrap(), "did you mean `neuron`?");
    assert!(read_column(out.path(), "absent", "v").unwrap_err().message.contains("absent.parquet"));
    fs::write(out.path().join("cut.parquet"), &bytes(out.path())[..100]).unwrap();
    assert!(read_column(out.path(), "cut", "v").unwrap_err().message.contains("cut.parquet"));
}

fn join_all(parts: &[std::path::PathBuf], directory: &std::path::Path, tables: &[TableSchema]) -> Result<()> {
    let pieces = Vec::from_iter(parts.iter().map(|part| Piece { directory: part.clone(), ..Piece::default() }));
    tables.iter().try_for_each(|table| concatenate(&pieces, directory, table))
}
