//! Finds the passages whose spelling can reach a result, so that their spacing is left alone.
//!
//! | Passage | Becomes |
//! |---|---|
//! | A group made by `where` or `sample`; a computed end of an unnamed projection | A name, and so a random key |
//! | A model with arguments, or a table, among the values of a sweep or a loop | A label, and so a branch's key |
//! | The claim of an `expect`; the unit after `in`; the fields of a plot | Text in tables and figures |
//!
//! Another file, or a `--set`, can do anything with a value that has a name. So this goes by what may happen to a
//! value, and not by what the experiment does with it.

use std::collections::{HashMap, HashSet};

use crate::base::Span;
use crate::check;
use crate::syntax::ast::{BinaryOp, Expr, ExprKind};
use crate::syntax::program::Program;
use crate::syntax::{Outline, Purpose, Symbol, SymbolKind};

/// The built-in functions whose result may be, or be named after, one of their arguments.
const HANDING_ON: [&str; 5] = ["first", "unique", "choice", "patterns", "sample"];

/// Whether anything may come to read the name of a value, if that is a group or a model.
#[derive(Clone, Copy)]
struct Exposure {
    group: bool,
    model: bool,
}

const HIDDEN: Exposure = Exposure { group: false, model: false };
const EXPOSED: Exposure = Exposure { group: true, model: true };

#[derive(Clone, Copy, PartialEq)]
enum Callee<'a> {
    BuiltIn(&'a str),
    Function,
    /// A question to a probe or a theory.
    Method,
    PerhapsModel,
}

struct Search<'a> {
    program: &'a Program,
    declared: HashMap<&'a str, Symbol<'a>>,
    /// Where each local name is in force.
    locals: HashMap<&'a str, Vec<Span>>,
    /// The declarations that may be, hold or give a table.
    tables: HashSet<&'a str>,
    found: Vec<Span>,
}

/// Those of the program's own file.
pub fn passages(program: &Program) -> Vec<Span> {
    let outlines: Vec<Outline> = program.by_precedence().map(|file| Outline::of(&file.tree)).collect();
    let Some(own) = outlines.last() else { return Vec::new() };
    let (declared, locals, tables) = Default::default();
    let mut search = Search { program, declared, locals, tables, found: own.claims.clone() };
    for symbol in outlines.iter().flat_map(|outline| &outline.symbols) {
        match (symbol.reach, symbol.kind) {
            (Some(reach), _) => search.locals.entry(&symbol.name.text).or_default().push(reach),
            (None, SymbolKind::Report | SymbolKind::Column | SymbolKind::Recording) => {}
            (None, _) => drop(search.declared.insert(&symbol.name.text, *symbol)),
        }
    }
    search.find_tables();
    for &(root, purpose) in own.roots.iter() {
        search.root(root, purpose);
    }
    search.found
}

impl<'a> Search<'a> {
    fn root(&mut self, expr: &'a Expr, purpose: Purpose) {
        // These two are read without their blanks, but a comment within them can slip in.
        let has_comment = || self.program.sources.text(expr.span).contains('#');
        match purpose {
            Purpose::Target | Purpose::Plotted if has_comment() => self.found.push(expr.span),
            Purpose::Plotted => self.found.extend(expr.entries().iter().map(|entry| entry.span)),
            Purpose::Unit => self.found.push(expr.span),
            Purpose::End if !self.is_whole_populations(expr) => self.found.push(expr.span),
            Purpose::Swept if self.may_hold_a_table(expr) => self.found.push(expr.span),
            Purpose::Named if self.names_a_group(expr) => expr.parts().for_each(|part| self.visit(part, EXPOSED)),
            Purpose::Used | Purpose::Target | Purpose::End => self.visit(expr, HIDDEN),
            Purpose::Passed | Purpose::Named | Purpose::Swept => self.visit(expr, EXPOSED),
        }
    }

    fn visit(&mut self, expr: &'a Expr, exposure: Exposure) {
        if (exposure.group && self.names_a_group(expr)) || (exposure.model && self.names_a_model(expr)) {
            return self.found.push(expr.span);
        }
        let inner = match &expr.kind {
            ExprKind::Comprehension(_) | ExprKind::Binary(BinaryOp::Equal | BinaryOp::NotEqual, ..) => EXPOSED,
            ExprKind::Parenthesised(_) | ExprKind::List(_) | ExprKind::If(..) | ExprKind::Index(..) => exposure,
            ExprKind::Binary(BinaryOp::Where, ..) => exposure,
            ExprKind::Binary(BinaryOp::Add | BinaryOp::Subtract, ..) => Exposure { model: false, ..exposure },
            ExprKind::Call(callee, _) => match self.callee(callee) {
                Callee::BuiltIn(name) if HANDING_ON.contains(&name) => exposure,
                Callee::BuiltIn(_) | Callee::Method => HIDDEN,
                Callee::Function | Callee::PerhapsModel => EXPOSED,
            },
            _ => HIDDEN,
        };
        for part in expr.parts() {
            self.visit(part, inner);
        }
    }

    fn names_a_group(&self, expr: &'a Expr) -> bool {
        match &expr.kind {
            ExprKind::Binary(BinaryOp::Where, list, _) => self.may_be_a_group(list),
            _ => self.called(expr) == Some(Callee::BuiltIn("sample")),
        }
    }

    /// A list of tables is shown by its text too.
    fn names_a_model(&self, expr: &'a Expr) -> bool {
        match &expr.kind {
            ExprKind::List(_) | ExprKind::Comprehension(_) => self.may_hold_a_table(expr),
            _ => self.called(expr) == Some(Callee::PerhapsModel),
        }
    }

    fn may_be_a_group(&self, expr: &'a Expr) -> bool {
        match &expr.kind {
            ExprKind::Name(_) | ExprKind::If(..) | ExprKind::Index(..) => true,
            ExprKind::Parenthesised(inner)
            | ExprKind::Binary(BinaryOp::Add | BinaryOp::Subtract | BinaryOp::Where, inner, _) => {
                self.may_be_a_group(inner)
            }
            ExprKind::Call(callee, _) => match self.callee(callee) {
                Callee::BuiltIn(name) => HANDING_ON.contains(&name),
                other => other != Callee::Method,
            },
            _ => false,
        }
    }

    /// Such a group is named after its populations, however it is written.
    fn is_whole_populations(&self, expr: &Expr) -> bool {
        match &expr.kind {
            ExprKind::Name(name) => {
                !self.is_local(name, expr.span)
                    && self.declared.get(name.as_str()).is_some_and(|symbol| symbol.kind == SymbolKind::Population)
            }
            ExprKind::Parenthesised(_) | ExprKind::Binary(BinaryOp::Add | BinaryOp::Subtract, ..) => {
                expr.parts().all(|part| self.is_whole_populations(part))
            }
            _ => false,
        }
    }

    /// Goes on until no more declarations turn out to lead to a table, since they may come in any order.
    fn find_tables(&mut self) {
        loop {
            let is_new = |(name, symbol): &(&&str, &Symbol<'a>)| {
                !self.tables.contains(**name) && symbol.value.is_some_and(|value| self.may_hold_a_table(value))
            };
            let new: Vec<&str> = self.declared.iter().filter(is_new).map(|(name, _)| *name).collect();
            if new.is_empty() {
                return;
            }
            self.tables.extend(new);
        }
    }

    fn may_hold_a_table(&self, expr: &'a Expr) -> bool {
        match &expr.kind {
            ExprKind::Name(name) => self.tables.contains(name.as_str()),
            ExprKind::Call(callee, _) => match self.callee(callee) {
                Callee::BuiltIn(name) if !HANDING_ON.contains(&name) => name == "table",
                _ => expr.parts().any(|part| self.may_hold_a_table(part)),
            },
            ExprKind::Dot(..) | ExprKind::Binary(..) => false,
            _ => expr.parts().any(|part| self.may_hold_a_table(part)),
        }
    }

    fn is_local(&self, name: &str, span: Span) -> bool {
        self.locals.get(name).is_some_and(|reaches| reaches.iter().any(|reach| reach.touches(span.start)))
    }

    fn called(&self, expr: &'a Expr) -> Option<Callee<'a>> {
        if let ExprKind::Call(callee, _) = &expr.kind { Some(self.callee(callee)) } else { None }
    }

    /// In the order in which the checker looks a call up.
    fn callee(&self, callee: &'a Expr) -> Callee<'a> {
        let name = match &callee.kind {
            ExprKind::Name(name) if !self.is_local(name, callee.span) => name.as_str(),
            ExprKind::Dot(..) => return Callee::Method,
            _ => return Callee::PerhapsModel,
        };
        match self.declared.get(name).map(|symbol| symbol.kind) {
            Some(SymbolKind::Function) => Callee::Function,
            Some(SymbolKind::Model) => Callee::PerhapsModel,
            _ if check::built_in_functions().any(|function| function == name) => Callee::BuiltIn(name),
            _ => Callee::PerhapsModel,
        }
    }
}
