//! For `#[serde(with)]`: an `Arc` whose value is written once, and is one value again when it is read.

use std::any::TypeId;
use std::sync::Arc;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::context::Context;

/// The value comes only with the first mention of its number.
type Mention<V> = (usize, Option<V>);

pub fn serialize<T: Serialize + ?Sized + 'static, S: Serializer>(value: &Arc<T>, to: S) -> Result<S::Ok, S::Error> {
    let (number, is_first) = Context::with(|context| {
        let next = context.numbers.len();
        let number = *context.numbers.entry((Arc::as_ptr(value).addr(), TypeId::of::<T>())).or_insert(next);
        (number, number == next)
    });
    let mention: Mention<&T> = (number, is_first.then_some(value));
    mention.serialize(to)
}

pub fn deserialize<'de, T: ?Sized + 'static, D: Deserializer<'de>>(from: D) -> Result<Arc<T>, D::Error>
where
    Box<T>: Deserialize<'de>,
{
    let (number, value) = Mention::<Box<T>>::deserialize(from)?;
    Context::with(|context| {
        context.values.extend(value.map(|value| (number, Box::new(Arc::<T>::from(value)) as _)));
        context.values.get(&number).and_then(|value| value.downcast_ref().cloned())
    })
    .ok_or_else(|| D::Error::custom("a shared value is missing"))
}

#[derive(Serialize, Deserialize)]
#[serde(transparent, bound(serialize = "T: Serialize", deserialize = "Box<T>: Deserialize<'de>"))]
pub struct Shared<T: ?Sized + 'static>(#[serde(with = "self")] pub Arc<T>);

/// The same for each of a list.
pub mod each {
    use super::*;

    pub fn serialize<T: Serialize + 'static, S: Serializer>(values: &[Arc<T>], to: S) -> Result<S::Ok, S::Error> {
        to.collect_seq(values.iter().cloned().map(Shared))
    }

    pub fn deserialize<'de, T: Deserialize<'de> + 'static, D: Deserializer<'de>>(
        from: D,
    ) -> Result<Vec<Arc<T>>, D::Error> {
        Ok(Vec::<Shared<T>>::deserialize(from)?.into_iter().map(|shared| shared.0).collect())
    }
}
