//! The shape of a table. Every column is nullable and carries its unit as field metadata.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef};

use super::files::table_path;
use super::stored::open;
use crate::base::Result;
use crate::ir::CellKind;

#[derive(Clone, PartialEq, Debug)]
pub struct ColumnSchema {
    pub name: String,
    pub kind: CellKind,
    pub unit: String,
}

#[derive(Clone, Debug)]
pub struct TableSchema {
    pub name: String,
    pub columns: Vec<ColumnSchema>,
}

impl TableSchema {
    /// That of a table which exprun has written.
    pub fn read(directory: &Path, name: &str) -> Result<TableSchema> {
        let column = |field: &FieldRef| {
            let kind = match field.data_type() {
                DataType::Int64 => CellKind::Integer,
                DataType::Boolean => CellKind::Boolean,
                DataType::Utf8 => CellKind::Text,
                _ => CellKind::Number,
            };
            ColumnSchema {
                name: field.name().clone(),
                kind,
                unit: field.metadata().get("unit").cloned().unwrap_or_default(),
            }
        };
        let columns = open(&table_path(directory, name)?)?.schema().fields().iter().map(column).collect();
        Ok(TableSchema { name: name.into(), columns })
    }

    pub(super) fn to_arrow(&self) -> SchemaRef {
        Arc::new(Schema::new(self.columns.iter().map(ColumnSchema::to_arrow).collect::<Vec<_>>()))
    }
}

impl ColumnSchema {
    fn to_arrow(&self) -> Field {
        let data_type = match self.kind {
            CellKind::Number => DataType::Float64,
            CellKind::Integer => DataType::Int64,
            CellKind::Boolean => DataType::Boolean,
            CellKind::Text => DataType::Utf8,
        };
        Field::new(&self.name, data_type, true).with_metadata(HashMap::from([("unit".to_string(), self.unit.clone())]))
    }
}
