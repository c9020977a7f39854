//! Tables that are read from files. They are read while checking, so their columns are known values.

use std::path::Path;
use std::sync::Arc;

use crate::base::{Diagnostic, Span};
use crate::check::{Call, Checked, Checker, Declaration, Quantity, Scope, ScopeFrame, Shape, Term, Type, Typed, all};
use crate::data::{Decimal, Kind, ReadOptions, Table};
use crate::ir::Value;
use crate::syntax::program::{COMMAND_LINE, similar_file};

const OPTIONS: [&str; 11] = [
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
        let ([path], [options @ .., source]) = self.arguments(call, ["path"], OPTIONS)?;
        let (written, options) = (self.known_text(&path), self.reading_options(options));
        let source = source.map(|source| self.known_text(&source)).transpose();
        let (written, options, source) = (written?, options?, source?);
        let origin = self.origin(&written, &path, call.scope, call.span);
        let (file, name) = self.program.locate(&written, origin);
        if self.program.data.lacks(&file) {
            let help = self.where_to_find(&file, &written, origin, source.as_deref());
            let error = Diagnostic::error(format!("there is no file `{}`", file.display()));
            return Err(self.report_if_taken(error.label(path.span, "needed here").help(help)));
        }
        let table = self.program.data.table(&file, &name, options);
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
        let ty = match column.kind {
            Kind::Number(dim) => Type::numbers(dim, Shape::List),
            Kind::Condition => Type::Number(Quantity::BOOLEAN.shaped(Shape::List)),
            Kind::Text => Type::Text.list_of(),
        };
        Ok(Typed::known(column.values, ty, span))
    }

    pub fn known_text(&mut self, typed: &Typed<'a>) -> Checked<Arc<str>> {
        match typed.value() {
            Some(Value::Text(text)) => Ok(text.clone()),
            _ => self.wrong_type(typed, "a text that is known before the run", "write it in quotes, or use a `param`"),
        }
    }

    /// A list of texts, for which a single one may stand.
    fn known_texts(&mut self, typed: Option<Typed<'a>>) -> Checked<Vec<String>> {
        let items = typed.map(|typed| typed.items().unwrap_or_else(|| vec![typed])).unwrap_or_default();
        all(items.iter().map(|item| self.known_text(item).map(|text| text.to_string())))
    }

    fn reading_options(&mut self, given: [Option<Typed<'a>>; 10]) -> Checked<ReadOptions> {
        let [columns, header, skip, skip_end, separator, decimal, encoding, missing, texts, numbers] = given;
        let [columns, missing, texts, numbers] = [columns, missing, texts, numbers].map(|list| self.known_texts(list));
        let header = header.map(|header| self.known_truth(&header)).transpose();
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
        })
    }

    fn known_truth(&mut self, typed: &Typed<'a>) -> Checked<bool> {
        match typed.number().filter(|_| typed.is_boolean()) {
            Some(truth) => Ok(truth != 0.0),
            None => self.wrong_type(typed, "`true` or `false`", "to say where the header is, use `skip = LINES`"),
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

/// Whether a value is, or is a list with, this very text.
fn holds(value: &Value, text: &Arc<str>) -> bool {
    match value {
        Value::Text(own) => Arc::ptr_eq(own, text),
        Value::List(items) => items.iter().any(|item| holds(item, text)),
        _ => false,
    }
}
