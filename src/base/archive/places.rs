//! Places in the sources, which an edit moves without changing what they mean.
//!
//! A digest leaves them out and lists them. Two values with one digest mention their places in the same order, so those
//! lists tell where each place has moved to, and a file from before the edit can be read with the new ones.

use std::collections::HashMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sha2::{Digest, Sha256};

use super::context::Context;
use crate::base::{Diagnostic, Result, Span};

/// Where each place of the earlier sources is now.
pub type Moves = HashMap<Span, Span>;

impl Serialize for Span {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match Context::if_present(|context| context.mentions.as_mut().map(|mentions| mentions.push(*self))) {
            Some(()) => to.serialize_unit(),
            None => Span::serialize(self, to),
        }
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Span, D::Error> {
        let stored = Span::deserialize(from)?;
        let moved = |context: &mut Context| Some(context.moves.as_ref()?.get(&stored).copied().unwrap_or_default());
        Ok(Context::if_present(moved).unwrap_or(stored))
    }
}

/// For `#[serde(serialize_with)]`: a text that only messages quote.
pub fn unless_digested<S: Serializer>(text: &str, to: S) -> Result<S::Ok, S::Error> {
    let is_digested = Context::if_present(|context| Some(context.mentions.is_some())).unwrap_or(false);
    to.serialize_str(if is_digested { "" } else { text })
}

/// Takes the digests of some values in turn. What they share is hashed once, so all must outlive it.
pub struct Digester(Option<Context>);

impl Digester {
    pub fn new() -> Digester {
        Digester(Some(Context::for_digests()))
    }

    pub fn of(&mut self, value: &impl Serialize) -> Result<[u8; 32]> {
        let (mut hasher, context) = (Sha256::new(), self.0.take().unwrap_or_else(Context::for_digests));
        let (encoded, context) = context.run(|| ciborium::into_writer(value, &mut hasher));
        self.0 = Some(context);
        encoded.map(|()| hasher.finalize().into()).map_err(|error| {
            Diagnostic::error(format!("cannot take a digest: {error}"))
                .help("this is a bug in exprun; please report it with the experiment")
        })
    }

    /// Each place, as often as the values have mentioned it.
    pub fn mentions(self) -> Vec<Span> {
        self.0.and_then(|context| context.mentions).unwrap_or_default()
    }
}
