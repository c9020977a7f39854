//! Tables that are read from files. They are read while checking, so their columns are known values.

use std::path::Path;
use std::sync::Arc;

use crate::base::{Diagnostic, Span};
use crate::check::{
    Call, Checked, Checker, Declaration, Quantity, Reported, Scope, ScopeFrame, Shape, Term, Type, Typed, all,
};
use crate::data::{Column, DataFile, Decimal, Kind, ReadOptions, Table};
use crate::ir::Value;
use crate::syntax::program::{COMMAND_LINE, similar_file};

pub(super) const OPTIONS: [&str; 11] = [
    "columns",
    "header",
    "skip",
    "skip_end",
    "separator",
    "decimal",
    "encoding",
    "missing",
    "texts",
    "numbers",
    "source",
];

const SEPARATORS: [(&str, u8); 7] =
    [(",", b','), (";", b';'), ("tab", b'\t'), ("\t", b'\t'), ("|", b'|'), (":", b':'), (" ", b' ')];

impl<'a> Checker<'a, '_> {
    pub fn data_call(&mut self, call: Call<'a, '_>) -> Checked<Typed<'a>> {
        let ([paths], [options @ .., source]) = self.arguments(call, ["path"], OPTIONS)?;
        let (options, listed) = (self.reading_options(options), paths.items().unwrap_or_else(|| vec![paths.clone()]));
        if listed.is_empty() {
            let error = Diagnostic::error("this list has no paths").label(paths.span, "empty");
            return Err(self.report_if_taken(error.help("name at least one file")));
        }
        let files = all(listed.iter().map(|path| self.data_files(path, source.as_ref(), call, true)))?;
        let table = self.program.data.table(&files.concat(), options?);
        let table = table.map_err(|error| self.report_if_taken(error.at(call.span)))?;
        Ok(Typed { term: Term::Data(table), ty: Type::Table, span: call.span })
    }

    /// A column by its name or its position.
    pub fn data_column(&mut self, table: &Table, key: &Typed<'a>, span: Span) -> Checked<Typed<'a>> {
        let column = match key.ty {
            Type::Number(_) => {
                table.column_at(self.whole_number(key, "a column's position")? as usize, &mut self.budget.columns)
            }
            _ => table.column(&self.known_text(key)?, &mut self.budget.columns),
        };
        let column = column.map_err(|error| self.report_if_taken(error.at(key.span)))?;
        Ok(as_list(column, span))
    }

    /// The one file that `path` names, which must exist. `source` is the argument that says where to get it.
    pub fn data_file(&mut self, path: &Typed<'a>, source: Option<&Typed<'a>>, call: Call<'a, '_>) -> Checked<DataFile> {
        self.data_files(path, source, call, false)?.pop().ok_or(Reported)
    }

    /// A `*` stands for any part of a name, if the caller `takes_several` files and none has that very name.
    fn data_files(
        &mut self,
        path: &Typed<'a>,
        source: Option<&Typed<'a>>,
        call: Call<'a, '_>,
        takes_several: bool,
    ) -> Checked<Vec<DataFile>> {
        let (written, source) = (self.known_text(path), source.map(|source| self.known_text(source)).transpose());
        let (written, source, program) = (written?, source?, self.program);
        let origin = self.origin(&written, path, call.scope, call.span);
        let locate = |written: &str| {
            let (path, name) = program.locate(written, origin);
            DataFile { path, name }
        };
        let file = locate(&written);
        let mut files = Vec::new();
        if takes_several && written.contains('*') && !program.data.has(&file.path) {
            let found = program.data.matching(&written, &file.path);
            files.extend(found.map_err(|error| self.report_if_taken(error.at(path.span)))?.iter().map(|it| locate(it)));
        } else if !program.data.lacks(&file.path) {
            files.push(file.clone());
        }
        if files.is_empty() {
            let help = self.where_to_find(&file.path, &written, origin, source.as_deref());
            let error = Diagnostic::error(format!("there is no file `{}`", file.shown()));
            return Err(self.report_if_taken(error.label(path.span, "needed here").help(help)));
        }
        Ok(files)
    }

    pub fn known_text(&mut self, typed: &Typed<'a>) -> Checked<Arc<str>> {
        match typed.value() {
            Some(Value::Text(text)) => Ok(text.clone()),
            _ => self.wrong_type(typed, "a text that is known before the run", "write it in quotes, or use a `param`"),
        }
    }

    /// A list of texts, for which a single one may stand.
    pub fn known_texts(&mut self, typed: Option<Typed<'a>>) -> Checked<Vec<String>> {
        let items = typed.map(|typed| typed.items().unwrap_or_else(|| vec![typed])).unwrap_or_default();
        all(items.iter().map(|item| self.known_text(item).map(|text| text.to_string())))
    }

    pub(super) fn reading_options(&mut self, given: [Option<Typed<'a>>; 10]) -> Checked<ReadOptions> {
        let [columns, header, skip, skip_end, separator, decimal, encoding, missing, texts, numbers] = given;
        let [columns, missing, texts, numbers] = [columns, missing, texts, numbers].map(|list| self.known_texts(list));
        let help = "to say where the header is, use `skip = LINES`";
        let header = header.map(|header| self.known_truth(&header, help)).transpose();
        let [skip, skip_end] =
            [skip, skip_end].map(|lines| lines.map(|lines| self.whole_number(&lines, "a number of lines")).transpose());
        let separator = separator.map(|mark| self.choose(&mark, &SEPARATORS, "a separator")).transpose();
        let marks = [(".", Decimal::Point), (",", Decimal::Comma)];
        let decimal = decimal.map(|mark| self.choose(&mark, &marks, "a decimal mark")).transpose();
        let encoding = encoding.map(|label| self.encoding(&label)).transpose();
        Ok(ReadOptions {
            columns: columns?,
            header: header?,
            skip: skip?.unwrap_or(0) as usize,
            skip_end: skip_end?.map(|lines| lines as usize),
            separator: separator?,
            decimal: decimal?,
            encoding: encoding?,
            missing: missing?,
            texts: texts?,
            numbers: numbers?,
            may_be_empty: false,
        })
    }

    pub fn known_truth(&mut self, typed: &Typed<'a>, help: &str) -> Checked<bool> {
        match typed.number().filter(|_| typed.is_boolean()) {
            Some(truth) => Ok(truth != 0.0),
            None => self.wrong_type(typed, "`true` or `false`", help),
        }
    }

    fn encoding(&mut self, label: &Typed<'a>) -> Checked<&'static encoding_rs::Encoding> {
        let name = self.known_text(label)?;
        let help = "use a name such as `\"windows-1252\"`, `\"macintosh\"`, `\"shift_jis\"` or `\"utf-16le\"`";
        match encoding_rs::Encoding::for_label_no_replacement(name.as_bytes()) {
            Some(encoding) => Ok(encoding),
            None => self.fail(label.span, format!("`{name}` is not an encoding"), "unknown", help),
        }
    }

    /// Where a path was written, which decides the folder that it starts from.
    ///
    /// Names pass a text on without copying it, so its address tells it from an equal one that was written elsewhere.
    pub fn origin(&self, text: &Arc<str>, argument: &Typed<'a>, scope: &Scope<'a>, used_at: Span) -> Span {
        let sources = &self.program.sources;
        let quoted = [format!("\"{text}\""), format!("{text:?}")];
        let spells_it = |source: &str| quoted.iter().any(|quoted| source.contains(quoted));
        let is_origin = |typed: &&Typed| {
            let is_typed = self.is_on_command_line(typed.span) && sources.text(typed.span) == &**text;
            typed.value().is_some_and(|value| holds(value, text)) && (is_typed || spells_it(sources.text(typed.span)))
        };
        let locals = scope
            .frames()
            .filter_map(|frame| if let ScopeFrame::Value(_, Ok(value)) = frame { Some(value) } else { None });
        let globals = self.declarations.globals.iter().filter_map(|global| global.progress.finished());
        let named = std::iter::once(argument).chain(locals).chain(globals).find(is_origin).map(|typed| typed.span);
        // A text that a function returns has no name, so look for a file that spells it, starting with this one.
        let in_own_file = || sources.file(used_at).is_some_and(|file| spells_it(&file.text)).then_some(used_at);
        let in_any_file = || self.program.files.iter().map(|file| file.span).find(|&it| spells_it(sources.text(it)));
        named.or_else(in_own_file).or_else(in_any_file).unwrap_or(used_at)
    }

    fn is_on_command_line(&self, span: Span) -> bool {
        self.program.sources.file(span).is_some_and(|file| file.name == COMMAND_LINE)
    }

    fn where_to_find(&self, file: &Path, written: &Arc<str>, origin: Span, source: Option<&str>) -> String {
        let is_it = |typed: &Typed| matches!(typed.value(), Some(Value::Text(text)) if Arc::ptr_eq(text, written));
        let parameter = self.declarations.globals.iter().find(|global| {
            matches!(global.declaration, Declaration::Param(_)) && global.progress.finished().is_some_and(is_it)
        });
        let option = parameter
            .map_or_else(String::new, |global| format!(", or give its path with `--set {}=PATH`", global.name.text));
        let near =
            similar_file(file, |name| !name.ends_with(".exp")).map(|name| format!("did you mean `{name}`? If not, "));
        let fix = match source {
            Some(source) => format!("get it from {source} and save it under this name{option}"),
            None if self.is_on_command_line(origin) => "check the path, which starts from the working directory".into(),
            None => format!("check the path, which starts from the folder of the file that holds it{option}"),
        };
        near.unwrap_or_default() + &fix
    }
}

pub fn as_list<'a>(column: Column, span: Span) -> Typed<'a> {
    let ty = match column.kind {
        Kind::Number(dim) => Type::numbers(dim, Shape::List),
        Kind::Condition => Type::Number(Quantity::BOOLEAN.shaped(Shape::List)),
        Kind::Text => Type::Text.list_of(),
    };
    Typed::known(column.values, ty, span)
}

/// Whether a value is, or is a list with, this very text.
fn holds(value: &Value, text: &Arc<str>) -> bool {
    match value {
        Value::Text(own) => Arc::ptr_eq(own, text),
        Value::List(items) => items.iter().any(|item| holds(item, text)),
        _ => false,
    }
}
