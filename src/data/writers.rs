//! What the program that wrote a Parquet file has noted in its footer: Arrow's types and units, and pandas' index.

use std::collections::HashSet;

use arrow_schema::Field;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use parquet::file::metadata::FileMetaData;
use serde_json::Value;

use super::parquet::contained;

/// An Arrow message may start with these bytes and its length.
const CONTINUATION: [u8; 4] = [0xff; 4];

fn note<'m>(footer: &'m FileMetaData, key: &str) -> Option<&'m str> {
    footer.key_value_metadata()?.iter().find(|pair| pair.key == key)?.value.as_deref()
}

/// Each column's Arrow field, or `None` for a type that Arrow lacks, such as Polars' Int128. The `parquet` crate
/// converts all or none, so one such column would cost the others their units, and make plain numbers of durations.
/// A file without an Arrow schema gives an empty list, and one whose schema is damaged `None`.
pub fn arrow_fields(footer: &FileMetaData) -> Option<Vec<Option<Field>>> {
    let Some(encoded) = note(footer, ARROW_SCHEMA_META_KEY) else { return Some(Vec::new()) };
    let bytes = BASE64_STANDARD.decode(encoded).ok()?;
    let message = if bytes.starts_with(&CONTINUATION) { bytes.get(8..)? } else { &bytes };
    let fields = arrow_ipc::root_as_message(message).ok()?.header_as_schema()?.fields()?;
    Some(fields.iter().map(|field| contained(|| Field::from(field))).collect())
}

#[derive(Default)]
pub struct Pandas {
    /// The columns of periods, such as months. They are stored as whole numbers, counted from 1970.
    pub periods: HashSet<String>,
    pub index: Option<RangeIndex>,
}

/// An index that counts evenly is stored like this, without a column.
#[derive(Debug)]
pub struct RangeIndex {
    pub name: String,
    pub start: f64,
    pub step: f64,
}

impl Pandas {
    pub fn of(footer: &FileMetaData, rows: usize) -> Pandas {
        let notes: Value = note(footer, "pandas").and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
        let list = |key: &str| notes[key].as_array().into_iter().flatten();
        let periods =
            list("columns").filter(|it| it["numpy_type"].as_str().is_some_and(|ty| ty.starts_with("period[")));
        Pandas {
            periods: periods.filter_map(|column| Some(column["field_name"].as_str()?.to_string())).collect(),
            index: list("index_columns").find_map(|index| range_index(index, rows)),
        }
    }
}

fn range_index(index: &Value, rows: usize) -> Option<RangeIndex> {
    let (start, stop, step) = (index["start"].as_f64()?, index["stop"].as_f64()?, index["step"].as_f64()?);
    // A program that drops rows may pass the note on unchanged, and then it says nothing about those that are left.
    if ((stop - start) / step).ceil().max(0.0) != rows as f64 {
        return None;
    }
    Some(RangeIndex { name: index["name"].as_str()?.trim().to_string(), start, step })
}
