//! Converts between paths and `file:` URIs.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use lsp_types::Uri;
use serde_json::Value;

/// The signs that the path of a URI may hold as they are.
const SIGNS: &[u8] = b"/-._~:@!$&'()*+,;=";

/// A document that is no file, such as one never saved, gets a name in the working directory that no file has.
pub fn path_of(uri: &Uri) -> PathBuf {
    if !uri.scheme().is_some_and(|scheme| scheme.as_str().eq_ignore_ascii_case("file")) {
        return uri.as_str().replace(['/', '\\'], " ").into();
    }
    let path = uri.path().as_estr().decode().into_string_lossy();
    let host = uri.authority().map(|authority| authority.as_str()).filter(|host| !["", "localhost"].contains(host));
    match host {
        Some(host) => format!("//{host}{path}").into(),
        None if cfg!(windows) => path.trim_start_matches('/').into(),
        None => path.as_ref().into(),
    }
}

pub fn uri_of(path: &Path) -> Option<Uri> {
    let path = std::path::absolute(path).ok()?.to_str()?.to_string();
    let path = if cfg!(windows) { format!("/{}", path.trim_start_matches(r"\\?\").replace('\\', "/")) } else { path };
    format!("file://{}", escaped(&path, b"/-._~:")).parse().ok()
}

/// Percent-encodes all but letters, digits and the `kept` signs.
fn escaped(text: &str, kept: &[u8]) -> String {
    let is_kept = |byte: u8| byte.is_ascii_alphanumeric() || kept.contains(&byte);
    text.bytes().map(|byte| if is_kept(byte) { char::from(byte).to_string() } else { format!("%{byte:02X}") }).collect()
}

/// Some editors leave brackets, spaces or letters such as `é` in a URI as they are, which `Uri` refuses. They also
/// know their documents only by that spelling. So such a URI is escaped on its way in, and spelt as it came on its way
/// out. This holds the editor's spelling of each.
static SPELLINGS: Mutex<BTreeMap<String, String>> = Mutex::new(BTreeMap::new());

pub fn escape_all(message: &mut Value) {
    for_each_uri(message, &mut |uri| {
        if uri.parse::<Uri>().is_err() {
            let valid = escaped_uri(uri);
            let original = std::mem::replace(uri, valid.clone());
            SPELLINGS.lock().unwrap_or_else(PoisonError::into_inner).insert(valid, original);
        }
    });
}

pub fn respell_all(message: &mut Value) {
    let spellings = SPELLINGS.lock().unwrap_or_else(PoisonError::into_inner);
    for_each_uri(message, &mut |uri| {
        if let Some(original) = spellings.get(uri) {
            uri.clone_from(original);
        }
    });
}

fn escaped_uri(uri: &str) -> String {
    // A `%` that two hexadecimal digits follow is an escape already, and any other stands for itself.
    let mut pieces = uri.split('%');
    let mut valid = escaped(pieces.next().unwrap_or_default(), SIGNS);
    for piece in pieces {
        let is_escape = piece.as_bytes().get(..2).is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit));
        valid += if is_escape { "%" } else { "%25" };
        valid += &escaped(piece, SIGNS);
    }
    valid
}

fn for_each_uri(value: &mut Value, change: &mut impl FnMut(&mut String)) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| for_each_uri(item, change)),
        Value::Object(fields) => {
            for (key, field) in fields {
                match field {
                    Value::String(uri) if key == "uri" => change(uri),
                    other => for_each_uri(other, change),
                }
            }
        }
        _ => {}
    }
}
