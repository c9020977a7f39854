//! Answers the editor's questions, each from the documents as they were when it was asked.

use std::sync::Weak;

use lsp_server::{ErrorCode, Request, Response};
use lsp_types::request::{self, Request as _};
use lsp_types::{
    CompletionParams, CompletionResponse, DocumentFormattingParams, GotoDefinitionParams, GotoDefinitionResponse,
    Hover, HoverContents, HoverParams, MarkupContent, MarkupKind, TextDocumentPositionParams, TextEdit,
};
use serde_json::Value;

use super::completion;
use super::lookup::{Lookup, Meaning};
use super::workspace::Workspace;
use crate::base::Span;

/// No answer is the right one for a document that is not open, or a place with nothing to say about it.
type Answer<T> = Result<Option<T>, String>;

pub struct Question {
    pub workspace: Workspace,
    pub request: Request,
    /// It is gone once the editor has cancelled the request.
    pub interest: Weak<()>,
}

pub fn answer(question: Question) -> Response {
    let (workspace, Request { id, method, params }) = (&question.workspace, question.request);
    let answer = match method.as_str() {
        _ if question.interest.strong_count() == 0 => Err((ErrorCode::RequestCanceled, "it was cancelled".to_string())),
        request::HoverRequest::METHOD => typed(workspace, params, hover),
        request::GotoDefinition::METHOD => typed(workspace, params, definition),
        request::Completion::METHOD => typed(workspace, params, complete),
        request::Formatting::METHOD => typed(workspace, params, format),
        request::Shutdown::METHOD => Ok(Value::Null),
        _ => Err((ErrorCode::MethodNotFound, format!("exprun does not answer `{method}`"))),
    };
    match answer {
        Ok(result) => Response::new_ok(id, result),
        Err((code, message)) => Response::new_err(id, code as i32, message),
    }
}

fn typed<P: serde::de::DeserializeOwned, R: serde::Serialize>(
    workspace: &Workspace,
    params: Value,
    answer: fn(&Workspace, P) -> Answer<R>,
) -> Result<Value, (ErrorCode, String)> {
    let params = serde_json::from_value(params).map_err(|error| (ErrorCode::InvalidParams, error.to_string()))?;
    let answer = super::catch_panic(|| answer(workspace, params)).map_err(|fault| (ErrorCode::InternalError, fault))?;
    let answer = answer.map_err(|reason| (ErrorCode::RequestFailed, reason))?;
    serde_json::to_value(answer).map_err(|error| (ErrorCode::InternalError, error.to_string()))
}

fn look_up<R>(
    workspace: &Workspace,
    at: &TextDocumentPositionParams,
    read: impl Fn(&Lookup) -> Option<R>,
) -> Option<R> {
    let document = workspace.document(&at.text_document.uri)?;
    workspace.with_program(document, &document.text, |program| {
        let cursor = completion::cursor_in(program, workspace.encoding.offset(&document.text, at.position))?;
        let lookup = Lookup::new(program, &cursor);
        read(&if cursor.word.text.is_empty() { lookup } else { lookup.checked() })
    })
}

fn hover(workspace: &Workspace, params: HoverParams) -> Answer<Hover> {
    Ok(look_up(workspace, &params.text_document_position_params, |lookup| {
        let value = super::hover::hover(lookup)?;
        let contents = HoverContents::Markup(MarkupContent { kind: MarkupKind::Markdown, value });
        let range = workspace.location(lookup.program, lookup.cursor.word.span).ok().map(|location| location.range);
        Some(Hover { contents, range: range.filter(|range| range.start != range.end) })
    }))
}

fn definition(workspace: &Workspace, params: GotoDefinitionParams) -> Answer<GotoDefinitionResponse> {
    let location = look_up(workspace, &params.text_document_position_params, |lookup| {
        let span = match lookup.meaning()? {
            Meaning::Symbol(symbol) => symbol.name.span,
            Meaning::File(file) => Span { end: file.span.start, ..file.span },
            Meaning::Entry(_) | Meaning::Unit(_) => return None,
        };
        Some(workspace.location(lookup.program, span))
    });
    Ok(location.transpose()?.map(GotoDefinitionResponse::Scalar))
}

fn complete(workspace: &Workspace, params: CompletionParams) -> Answer<CompletionResponse> {
    let TextDocumentPositionParams { text_document, position } = params.text_document_position;
    let Some(document) = workspace.document(&text_document.uri) else { return Ok(None) };
    let offset = workspace.encoding.offset(&document.text, position);
    Ok(Some(completion::complete(workspace, document, offset).into()))
}

/// Syntax errors are on show already, and an editor that formats on saving should not complain of them again.
fn format(workspace: &Workspace, params: DocumentFormattingParams) -> Answer<Vec<TextEdit>> {
    let Some(document) = workspace.document(&params.text_document.uri) else { return Ok(None) };
    workspace.with_program(document, &document.text, |program| match crate::tools::format::format(program) {
        Ok(text) if text == *document.text => Ok(Some(Vec::new())),
        Ok(text) => {
            Ok(Some(vec![TextEdit::new(workspace.encoding.range(&document.text, 0..document.text.len()), text)]))
        }
        Err(errors) => {
            errors.into_iter().find(|it| !program.diagnostics.contains(it)).map_or(Ok(None), |it| Err(it.message))
        }
    })
}
