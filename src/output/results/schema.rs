//! The shape of a table. Every column is nullable and carries its unit as field metadata.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema, SchemaRef};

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
