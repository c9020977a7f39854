//! Speaks the protocol to `exprun lsp` as an editor does.

use std::collections::VecDeque;
use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdout, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::exprun;

/// Marks the cursor in a text.
pub const CURSOR: char = '¦';

pub struct Editor {
    pub folder: TempDir,
    server: Child,
    output: BufReader<ChildStdout>,
    /// What came while something else was awaited.
    unread: VecDeque<Value>,
    /// Counts both versions and requests.
    serial: i32,
    open: Vec<String>,
}

/// In UTF-16.
pub fn position_after(before: &str) -> Value {
    let line = before.rsplit('\n').next().unwrap();
    json!({ "line": before.matches('\n').count(), "character": line.encode_utf16().count() })
}

impl Editor {
    pub fn uninitialised() -> Editor {
        let folder = TempDir::with_prefix("θ and ").unwrap();
        let mut command = exprun();
        command.arg("lsp").current_dir(&folder).env("XDG_CACHE_HOME", folder.path().join("cache"));
        let mut server = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(server.stdout.take().unwrap());
        Editor { folder, server, output, unread: VecDeque::new(), serial: 0, open: Vec::new() }
    }

    pub fn start() -> Editor {
        let mut editor = Editor::uninitialised();
        editor.ask("initialize", json!({ "capabilities": {} }));
        editor.notify("initialized", json!({}));
        editor
    }

    pub fn uri(&self, name: &str) -> String {
        let path = self.folder.path().canonicalize().unwrap().join(name);
        format!("file://{}", path.display()).replace(' ', "%20").replace('θ', "%CE%B8")
    }

    pub fn save(&self, name: &str, text: &str) {
        fs::write(self.folder.path().join(name), text).unwrap();
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.server.stdin.as_mut().unwrap().write_all(bytes).unwrap();
    }

    pub fn send(&mut self, body: &[u8]) {
        self.write(&[format!("Content-Length: {}\r\n\r\n", body.len()).as_bytes(), body].concat());
    }

    pub fn notify(&mut self, method: &str, params: Value) {
        self.send(json!({ "jsonrpc": "2.0", "method": method, "params": params }).to_string().as_bytes());
    }

    /// The whole response.
    pub fn ask(&mut self, method: &str, params: Value) -> Value {
        self.serial += 1;
        let id = self.serial;
        self.send(json!({ "jsonrpc": "2.0", "id": id, "method": method, "params": params }).to_string().as_bytes());
        self.wait_for(|message| message["id"] == id)
    }

    pub fn wait_for(&mut self, is_it: impl Fn(&Value) -> bool) -> Value {
        loop {
            if let Some(place) = self.unread.iter().position(&is_it) {
                return self.unread.remove(place).unwrap();
            }
            let mut header = String::new();
            while !header.ends_with("\r\n\r\n") {
                assert!(self.output.read_line(&mut header).unwrap() > 0, "the server ended after {:?}", self.unread);
            }
            let mut body = vec![0; header.trim().strip_prefix("Content-Length: ").unwrap().parse().unwrap()];
            self.output.read_exact(&mut body).unwrap();
            self.unread.push_back(serde_json::from_slice(&body).unwrap());
        }
    }

    /// Opens a document or replaces its text, and gives its new version.
    pub fn type_in(&mut self, name: &str, text: &str) -> i32 {
        self.serial += 1;
        let (uri, version) = (self.uri(name), self.serial);
        if self.open.contains(&uri) {
            let document = json!({ "uri": uri, "version": version });
            self.notify(
                "textDocument/didChange",
                json!({ "textDocument": document, "contentChanges": [{ "text": text }] }),
            );
        } else {
            let document = json!({ "uri": uri, "version": version, "languageId": "exp", "text": text });
            self.notify("textDocument/didOpen", json!({ "textDocument": document }));
            self.open.push(uri);
        }
        version
    }

    /// The next that are published for a document.
    pub fn next_diagnostics(&mut self, name: &str) -> Vec<Value> {
        let uri = self.uri(name);
        self.wait_for(|message| message["params"]["uri"] == uri)["params"]["diagnostics"].as_array().unwrap().clone()
    }

    pub fn diagnostics(&mut self, name: &str, text: &str) -> Vec<Value> {
        let version = self.type_in(name, text);
        self.wait_for(|message| message["params"]["version"] == version)["params"]["diagnostics"]
            .as_array()
            .unwrap()
            .clone()
    }

    /// The result of a request at the cursor in a new text of `main.exp`.
    #[track_caller]
    pub fn at_cursor(&mut self, method: &str, marked: &str) -> Value {
        let (before, after) = marked.split_once(CURSOR).unwrap();
        self.type_in("main.exp", &format!("{before}{after}"));
        let params = json!({ "textDocument": { "uri": self.uri("main.exp") }, "position": position_after(before) });
        let response = self.ask(&format!("textDocument/{method}"), params);
        response.get("result").unwrap_or_else(|| panic!("{response} for {marked}")).clone()
    }

    /// Requires an orderly end, with nothing on standard error.
    pub fn quit(mut self) {
        assert_eq!(self.ask("shutdown", Value::Null).get("result"), Some(&Value::Null));
        self.notify("exit", Value::Null);
        assert_eq!(self.leave(), (Some(0), String::new()));
    }

    /// Closes the server's input, and gives its status and its complaints.
    pub fn leave(self) -> (Option<i32>, String) {
        let output = self.server.wait_with_output().unwrap();
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    }
}
