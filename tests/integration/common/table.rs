//! A Parquet table, read whole.

use std::fs::File;
use std::path::Path;

use arrow_array::types::Float64Type;
use arrow_array::{ArrayRef, RecordBatch, cast::AsArray};
use arrow_cast::cast;
use arrow_schema::DataType;
use arrow_select::concat::concat_batches;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

pub struct Table {
    name: String,
    batch: RecordBatch,
}

impl Table {
    pub fn read(path: &Path) -> Table {
        let reader = open(path);
        let schema = reader.schema().clone();
        let batches: Vec<_> = reader.build().unwrap().map(Result::unwrap).collect();
        Table { name: super::stem(path).to_string(), batch: concat_batches(&schema, &batches).unwrap() }
    }

    /// The number of rows, without reading them.
    #[cfg(target_os = "linux")]
    pub fn rows_in(path: &Path) -> i64 {
        open(path).metadata().file_metadata().num_rows()
    }

    pub fn rows(&self) -> usize {
        self.batch.num_rows()
    }

    pub fn columns(&self) -> Vec<&str> {
        self.batch.schema_ref().fields().iter().map(|field| field.name().as_str()).collect()
    }

    fn column(&self, name: &str) -> &ArrayRef {
        let missing = || panic!("`{}` has no column `{name}`, only {:?}", self.name, self.columns());
        self.batch.column_by_name(name).unwrap_or_else(missing)
    }

    pub fn kind(&self, column: &str) -> &DataType {
        self.column(column).data_type()
    }

    pub fn unit(&self, column: &str) -> &str {
        self.batch
            .schema_ref()
            .field_with_name(column)
            .unwrap()
            .metadata()
            .get("unit")
            .expect("every column has a unit")
    }

    /// Booleans are 0 and 1, and null is `None`.
    pub fn cells(&self, column: &str) -> Vec<Option<f64>> {
        cast(self.column(column), &DataType::Float64).unwrap().as_primitive::<Float64Type>().iter().collect()
    }

    pub fn numbers(&self, column: &str) -> Vec<f64> {
        let present = |cell: Option<f64>| cell.unwrap_or_else(|| panic!("`{}.{column}` has a null", self.name));
        self.cells(column).into_iter().map(present).collect()
    }

    pub fn texts(&self, column: &str) -> Vec<String> {
        self.column(column).as_string::<i32>().iter().map(|text| text.unwrap_or_default().to_string()).collect()
    }

    /// The column `t` in steps of `dt` seconds. Each time must be on that grid.
    pub fn steps(&self, dt: f64) -> Vec<i64> {
        let step = |t: f64| {
            assert!((t / dt - (t / dt).round()).abs() < 1e-6, "{t} s in `{}` is off the grid", self.name);
            (t / dt).round() as i64
        };
        self.numbers("t").into_iter().map(step).collect()
    }

    /// The first cell that differs by more than `tolerance` times the largest magnitude in its column.
    /// With no tolerance, bits are compared.
    pub fn difference(&self, other: &Table, tolerance: f64) -> Option<String> {
        let shapes = [self, other].map(|table| (table.columns(), table.rows()));
        if shapes[0] != shapes[1] {
            return Some(format!("`{}` has the shapes {shapes:?}", self.name));
        }
        self.columns().into_iter().find_map(|column| {
            if *self.kind(column) != DataType::Float64 {
                return (self.column(column) != other.column(column))
                    .then(|| format!("`{}.{column}` differs", self.name));
            }
            let [ours, theirs] = [self, other].map(|table| table.cells(column));
            let allowed = tolerance * ours.iter().flatten().fold(0.0, |most, x| x.abs().max(most));
            let agree = |a: Option<f64>, b: Option<f64>| {
                a.map(f64::to_bits) == b.map(f64::to_bits) || a.zip(b).is_some_and(|(a, b)| (a - b).abs() < allowed)
            };
            let row = (0..ours.len()).find(|&row| !agree(ours[row], theirs[row]))?;
            Some(format!("`{}.{column}` has {:?} and {:?} in row {row}", self.name, ours[row], theirs[row]))
        })
    }
}

fn open(path: &Path) -> ParquetRecordBatchReaderBuilder<File> {
    let file = File::open(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    ParquetRecordBatchReaderBuilder::try_new(file).unwrap()
}
