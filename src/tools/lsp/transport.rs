//! Frames messages on standard input and output. A message that cannot be read costs only itself.

use std::io::{self, BufRead, Read, Write};

use lsp_server::{ErrorCode, Message, Notification, Response};
use serde_json::{Value, json};

use super::uri;

const LENGTH: &str = "content-length:";

/// The next message, or `None` once the input has ended. What is not a message is answered with an error.
pub fn receive(input: &mut impl BufRead) -> Option<Message> {
    loop {
        let (mut body, length) = (Vec::new(), read_header(input)?);
        // The length is not trusted with an allocation.
        input.take(length).read_to_end(&mut body).ok().filter(|&read| read as u64 == length)?;
        match serde_json::from_slice::<Value>(&body) {
            Err(error) => refuse(&Value::Null, ErrorCode::ParseError, &format!("this is not JSON: {error}")),
            Ok(mut value) => {
                uri::escape_all(&mut value);
                let id = value.get("id").cloned().unwrap_or_default();
                match serde_json::from_value(value) {
                    // A request whose `id` is of no use would pass for a notification, and be left waiting.
                    Ok(message) if id.is_null() || !matches!(message, Message::Notification(_)) => {
                        return Some(message);
                    }
                    _ => refuse(&id, ErrorCode::InvalidRequest, "this is neither a request nor a notification"),
                }
            }
        }
    }
}

/// The length of the next body. Anything before its header is passed over, such as the rest of a body that was longer
/// than it said.
fn read_header(input: &mut impl BufRead) -> Option<u64> {
    let mut length = None;
    loop {
        let mut line = Vec::new();
        input.read_until(b'\n', &mut line).ok().filter(|&read| read > 0)?;
        let line = String::from_utf8_lossy(&line).to_ascii_lowercase();
        if let Some((_, number)) = line.rsplit_once(LENGTH) {
            length = number.trim().parse().ok();
        } else if line.trim().is_empty() && length.is_some() {
            return length;
        }
    }
}

fn refuse(id: &Value, code: ErrorCode, message: &str) {
    write(&json!({ "jsonrpc": "2.0", "id": id, "error": { "code": code as i32, "message": message } }));
}

/// If the editor has gone, the input ends too, so a failure needs no handling here.
fn write(message: &Value) {
    let (body, mut output) = (message.to_string(), io::stdout().lock());
    let _ = write!(output, "Content-Length: {}\r\n\r\n{body}", body.len()).and_then(|()| output.flush());
}

fn send(message: Message) {
    let Ok(mut value) = serde_json::to_value(message) else { return };
    uri::respell_all(&mut value);
    value["jsonrpc"] = "2.0".into();
    write(&value);
}

pub fn respond(response: Response) {
    send(response.into());
}

pub fn notify<N: lsp_types::notification::Notification>(params: N::Params) {
    send(Notification::new(N::METHOD.to_string(), params).into());
}
