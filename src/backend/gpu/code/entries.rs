//! Gives each entry of a table that a text reads a macro, so that [`crate::backend::gpu::family`] can write its value in.

use crate::backend::gpu::family::Constant;

pub struct Entries {
    pub is_single: bool,
    pub constants: Vec<Constant>,
}

impl Entries {
    fn literal(&self, bits: u64, field: &str) -> String {
        match field {
            "u" => format!("{bits}u"),
            "l" => format!("{bits}ul"),
            "r" if self.is_single => format!("as_float({bits:#x}u)"),
            _ => format!("as_double({bits:#x}ul)"),
        }
    }

    /// A text with macros in place of the likes of `own[3].r`. It is run with each of `tables` as `own`.
    pub fn named(&mut self, text: &str, tables: &[&[u64]]) -> String {
        let mut parts = text.split("own[");
        let mut named = String::from(parts.next().unwrap_or_default());
        for part in parts {
            let (place, rest) = part.split_once("].").expect("only `Writer::entry` names the table");
            let (place, (field, rest)): (usize, _) =
                (place.parse().expect("it names it with a number"), rest.split_at(1));
            let bits = tables[0][place];
            let value = tables.iter().all(|table| table[place] == bits).then(|| self.literal(bits, field));
            let name = format!("ENTRY_{}", self.constants.len());
            named += &format!("{name}{rest}");
            self.constants.push(Constant { name, read: format!("own[{place}].{field}"), value });
        }
        named
    }
}
