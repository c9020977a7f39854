//! The language server.
//!
//! One thread reads messages and keeps the documents, one answers requests in order, and one checks. The last two work
//! on snapshots, so a slow check holds up neither typing nor answers.

mod completion;
mod diagnostics;
mod glossary;
mod hover;
mod lookup;
mod positions;
mod requests;
mod standard;
mod transport;
mod uri;
mod workspace;

use std::collections::HashMap;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};

use lsp_server::{ErrorCode, Message, Notification, Request, RequestId, Response};
use lsp_types::notification::{
    Cancel, DidChangeTextDocument, DidChangeWatchedFiles, DidCloseTextDocument, DidOpenTextDocument,
    DidSaveTextDocument, Exit, LogMessage, Notification as Notice,
};
use lsp_types::request::{Initialize, Request as _, Shutdown};
use lsp_types::{LogMessageParams, MessageType, TextDocumentSyncKind};
use serde_json::{Value, json};

use crate::base::hardware::STACK_BYTES;
use crate::base::{Diagnostic, Result};
use positions::Encoding;
use requests::Question;
use workspace::Workspace;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Waiting,
    Serving,
    ShutDown,
}

struct Server {
    stage: Stage,
    workspace: Workspace,
    to_answer: Sender<Question>,
    /// A question is wanted for as long as its entry is here. Those that have been answered are swept out.
    asked: HashMap<RequestId, Arc<()>>,
    to_check: Sender<Workspace>,
}

/// Serves on standard input and output until the editor says `exit` or goes away.
pub fn serve() -> Result<()> {
    let ((to_answer, questions), (to_check, snapshots)) = (mpsc::channel(), mpsc::channel());
    spawn(move || diagnostics::keep_publishing(&snapshots))?;
    let answering = spawn(move || questions.into_iter().map(requests::answer).for_each(transport::respond))?;
    let (workspace, asked) = Default::default();
    let stage = Server { stage: Stage::Waiting, workspace, to_answer, asked, to_check }.listen();
    if stage != Stage::ShutDown {
        return Err(Diagnostic::error("the editor left without a `shutdown` request")
            .help("`exprun lsp` is for an editor to start; to check a file yourself, use `exprun check`"));
    }
    let _ = answering.join();
    Ok(())
}

fn spawn(work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    let thread = thread::Builder::new().stack_size(STACK_BYTES).spawn(work);
    thread.map_err(|error| Diagnostic::error(format!("cannot start a thread: {error}")).help("free some memory"))
}

/// A bug that one text brings out should not cost the rest of the session.
fn catch_panic<R>(work: impl FnOnce() -> R) -> Result<R, String> {
    let fault = "exprun failed on this text; please report it, with the file";
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(|_| fault.to_string())
}

impl Server {
    fn listen(mut self) -> Stage {
        let mut input = std::io::stdin().lock();
        while let Some(message) = transport::receive(&mut input) {
            match message {
                Message::Request(request) => self.request(request),
                Message::Notification(notification) if notification.method == Exit::METHOD => break,
                Message::Notification(notification) if self.stage == Stage::Serving => self.notification(notification),
                _ => {}
            }
        }
        self.workspace.count_change();
        self.stage
    }

    fn request(&mut self, request: Request) {
        let (code, refusal) = match (self.stage, request.method.as_str()) {
            (Stage::Waiting, Initialize::METHOD) => {
                return transport::respond(Response::new_ok(request.id, self.initialise(&request.params)));
            }
            (Stage::Waiting, _) => (ErrorCode::ServerNotInitialized, "send `initialize` first"),
            (Stage::Serving, Initialize::METHOD) => (ErrorCode::InvalidRequest, "the server is initialised already"),
            (Stage::ShutDown, _) => (ErrorCode::InvalidRequest, "the server has been shut down"),
            (Stage::Serving, method) => {
                self.stage = if method == Shutdown::METHOD { Stage::ShutDown } else { Stage::Serving };
                return self.pass_on(request);
            }
        };
        transport::respond(Response::new_err(request.id, code as i32, refusal.to_string()));
    }

    fn pass_on(&mut self, request: Request) {
        self.asked.retain(|_, interest| Arc::weak_count(interest) > 0);
        let interest = Arc::downgrade(self.asked.entry(request.id.clone()).or_default());
        let _ = self.to_answer.send(Question { workspace: self.workspace.clone(), request, interest });
    }

    /// Reads only what it needs, so that no oddity among an editor's other capabilities can get in the way.
    fn initialise(&mut self, params: &Value) -> Value {
        let offers = params["capabilities"]["general"]["positionEncodings"].as_array().into_iter().flatten();
        let encoding = Encoding::among(offers.filter_map(Value::as_str));
        (self.stage, self.workspace) = (Stage::Serving, Workspace::new(encoding));
        json!({
            "serverInfo": { "name": "exprun", "version": env!("CARGO_PKG_VERSION") },
            "capabilities": {
                "positionEncoding": encoding.kind(),
                // With whole texts, a lost message is made good by the next.
                "textDocumentSync": { "openClose": true, "change": TextDocumentSyncKind::FULL, "save": true },
                "hoverProvider": true,
                "definitionProvider": true,
                "completionProvider": { "triggerCharacters": ["."] },
                "documentFormattingProvider": true,
            },
        })
    }

    fn notification(&mut self, Notification { method, params }: Notification) {
        match method.as_str() {
            DidOpenTextDocument::METHOD => {
                self.change::<DidOpenTextDocument>(params, |all, it| all.open(it.text_document))
            }
            DidChangeTextDocument::METHOD => self.change::<DidChangeTextDocument>(params, Workspace::edit),
            DidSaveTextDocument::METHOD => {
                self.change::<DidSaveTextDocument>(params, |all, it| all.forget_tables(&it.text_document.uri));
            }
            DidCloseTextDocument::METHOD => {
                self.change::<DidCloseTextDocument>(params, |all, it| drop(all.close(&it.text_document.uri)));
            }
            DidChangeWatchedFiles::METHOD => self.change::<DidChangeWatchedFiles>(params, |_, _| {}),
            Cancel::METHOD => drop(serde_json::from_value(params["id"].clone()).map(|id| self.asked.remove(&id))),
            _ => {}
        }
    }

    /// Any document may use the one that changed, so all are checked again.
    fn change<N: Notice>(&mut self, params: Value, apply: fn(&mut Workspace, N::Params)) {
        match serde_json::from_value(params) {
            Ok(params) => {
                apply(&mut self.workspace, params);
                self.workspace.count_change();
                let _ = self.to_check.send(self.workspace.clone());
            }
            Err(error) => {
                let message = format!("`{}` was passed over: {error}", N::METHOD);
                transport::notify::<LogMessage>(LogMessageParams { typ: MessageType::ERROR, message });
            }
        }
    }
}
