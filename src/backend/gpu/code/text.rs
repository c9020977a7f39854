//! Puts the kernel's text together from its fixed parts, the kinds' functions and the pieces of the step.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::entries::Entries;
use super::kinds::KindCode;
use super::meetings::meetings;
use super::step::{Piece, Runner, name};
use super::synapses::{Duty, Spikes, alias};
use crate::backend::gpu::records::{NUMBERS, RECORDS, TALLY};
use crate::base::{ROUNDING, WIDEST_MARGIN, elementary, random};
use crate::ir::PopulationId;
use crate::plan::{Bernoulli, MOST_CANCELLED, PARTIAL_SUMS};

/// The first two entries of a population's table are the number of its first neuron, and its form.
const FIRST: usize = 0;
pub const FORM: usize = 1;

/// What the neurons do between two barriers, by population.
type Segment = BTreeMap<PopulationId, String>;

/// The loop over steps and the functions that it calls.
pub struct Steps {
    pub text: String,
    /// Populations whose segments are all alike have one *form*.
    pub forms: BTreeMap<PopulationId, usize>,
}

fn guarded(condition: &str, text: &str) -> String {
    if condition.is_empty() { format!("{{\n{text}}}\n") } else { format!("if ({condition}) {{\n{text}}}\n") }
}

/// `tables` are those of the populations that have neurons.
pub fn steps(
    pieces: &[Piece],
    tables: &BTreeMap<PopulationId, &[u64]>,
    step_table: &[u64],
    entries: &mut Entries,
) -> Steps {
    let (mut body, mut segments, mut is_open) = (String::new(), Vec::<Segment>::new(), false);
    for (Piece { runner, condition, snippet }, meets) in pieces.iter().zip(meetings(pieces)) {
        if meets {
            body += &guarded(condition, "meet(p);\n");
        }
        match runner {
            Runner::Neuron(id) => {
                if meets || !is_open {
                    body += &format!("EACH_NEURON(segment_{})\n", segments.len());
                    segments.push(Segment::new());
                }
                let last = segments.len() - 1;
                *segments[last].entry(*id).or_default() += &guarded(condition, &snippet.text);
            }
            Runner::Partition => {
                let before = if meets { "" } else { "SYNC();\n" };
                body += &guarded(condition, &format!("{before}{}SYNC();\n", snippet.text));
            }
            Runner::Loop => body += &snippet.text,
        }
        is_open = matches!(runner, Runner::Neuron(_));
    }
    let mut known = HashMap::new();
    let form = |&id: &PopulationId| {
        let count = known.len();
        (id, *known.entry(Vec::from_iter(segments.iter().map(|segment| segment.get(&id)))).or_insert(count))
    };
    let forms = BTreeMap::from_iter(tables.keys().map(form));
    let mut text =
        String::from_iter(segments.iter().enumerate().map(|(place, it)| segment(place, it, (&forms, tables), entries)));
    let body = entries.named(&body, &[step_table]);
    text += "INLINE void take_steps(Place *p, Neuron *neurons) {\n";
    text += "__global const Word *own = IN_STATE(const Word, LAYOUT(step_table));\nuint rounds = 0;\n";
    Steps { text: format!("{text}for (;; p->taken++, p->turn++, p->step++) {{\n{body}}}\n}}\n"), forms }
}

fn segment(
    place: usize,
    segment: &Segment,
    (forms, tables): (&BTreeMap<PopulationId, usize>, &BTreeMap<PopulationId, &[u64]>),
    entries: &mut Entries,
) -> String {
    let mut alike = BTreeMap::<&str, (BTreeSet<usize>, Vec<&[u64]>)>::new();
    for (id, form) in forms {
        let (forms, own) = alike.entry(segment.get(id).map_or("", String::as_str)).or_default();
        forms.insert(*form);
        own.push(tables[id]);
    }
    let (is_common, mut body) = (alike.len() == 1, String::new());
    for (text, (forms, tables)) in alike {
        let text = entries.named(&format!("const uint index = number_in(p, slot) - own[{FIRST}].u;\n{text}"), &tables);
        let labels = String::from_iter(forms.iter().map(|form| format!("case {form}: ")));
        body += &if is_common { text } else { format!("{labels}{{\n{text}}} break;\n") };
    }
    let body = if is_common { body } else { format!("switch (own[{FORM}].u) {{\n{body}}}\n") };
    format!(
        "INLINE void segment_{place}(const Place *p, Neuron *neuron, uint slot) {{\n\
         __global const Word *own = table_of(p, neuron);\n{body}}}\n"
    )
}

/// The kinds' functions, and those by which delivery reaches them. `receivers` are the places of the values that `on pre` adds to.
pub fn kinds(kinds: &[KindCode], receivers: &BTreeSet<u32>, tables: &[Vec<u64>], entries: &mut Entries) -> String {
    let functions =
        kinds.iter().enumerate().flat_map(|(kind, code)| code.functions.keys().map(move |&duty| (duty, kind)));
    let mut text = String::new();
    for (duty, kind) in BTreeSet::from_iter(functions) {
        let tables = Vec::from_iter(kinds[kind].recipe.members.iter().map(|member| &tables[member.number][..]));
        let (name, body) = (name(kind, duty), entries.named(&kinds[kind].functions[&duty].text, &tables));
        let result = if matches!(duty, Duty::Pull(_) | Duty::Term(_)) { "double" } else { "void" };
        let more = match duty {
            Duty::Send(_) | Duty::Pooled => ", Neuron *neuron",
            Duty::Others(_) | Duty::Term(_) => ", real *others",
            _ => "",
        };
        text += &format!("INLINE {result} {name}(const Place *p, Synapse synapse{more}) {{\n");
        text += &format!("const uint kind = {kind};\n__global const Word *own = synapse.own;\n{body}}}\n");
        if matches!(duty, Duty::Others(_) | Duty::Term(_) | Duty::Sum(_)) {
            text += &format!("#define {} {name}\n", alias(kinds[kind].recipe.members[0].number, duty));
        }
    }
    for duty in [Spikes::Mailed, Spikes::Overdue].into_iter().flat_map(|it| [Duty::Reach(it), Duty::Change(it)]) {
        let having = kinds.iter().enumerate().filter(|(_, kind)| kind.functions.contains_key(&duty));
        let cases = having.map(|(kind, _)| format!("case {kind}: {}(p, synapse); break;\n", name(kind, duty)));
        text += &format!("INLINE void {}(const Place *p, uint kind, Synapse synapse) {{\n", duty.word());
        text += &format!("switch (kind) {{\n{}}}\n}}\n", String::from_iter(cases));
    }
    let additions = receivers.iter().map(|place| format!("if (place == {place}) neuron->x[{place}] += amount;\n"));
    format!(
        "{text}INLINE void add_to(Neuron *neuron, uint place, real amount) {{\n{}}}\n",
        String::from_iter(additions)
    )
}

/// The constants of the arithmetic, as macros. Those of single precision end in `_F32`.
fn constants() -> String {
    let others = [
        ("ROUNDING", ROUNDING),
        ("WIDEST_MARGIN", WIDEST_MARGIN),
        ("INVERTED_POISSON_MEAN", random::INVERTED_POISSON_MEAN),
        ("SPARSE", crate::backend::cpu::kernel::SPARSE),
        ("MOST_CANCELLED", MOST_CANCELLED),
    ];
    let mut text = format!("#define PARTIAL_SUMS {PARTIAL_SUMS}\n#define COIN_BLOCK {}\n", Bernoulli::BLOCK);
    for (name, values) in elementary::constants().into_iter().chain(others.map(|(name, value)| (name, vec![value]))) {
        let suffix = if name.ends_with("_F32") { "f" } else { "" };
        let list = Vec::from_iter(values.iter().map(|value| format!("{value:e}{suffix}"))).join(", ");
        text += &if values.len() == 1 {
            format!("#define {name} {list}\n")
        } else {
            format!("#define {name} {{{list}}}\n")
        };
    }
    text
}

/// The kernel's arguments for so many networks, and the choice among them.
fn buffers(points: usize) -> String {
    let each = |write: fn(usize) -> String| String::from_iter((0..points).map(write));
    let arguments =
        each(|k| format!(", __global char *state_{k}, __global char *wiring_{k}, __global char *traffic_{k}"));
    let cases = each(|k| format!(" case {k}: a = state_{k}, b = wiring_{k}, c = traffic_{k}; break;"));
    format!("#define BUFFERS {arguments}\n#define CHOOSE_BUFFERS(point, a, b, c) switch (point) {{{cases} }}\n")
}

/// `sizes` are the macros that the fixed parts need. One launch can take so many `points`.
pub fn whole(real: &str, sizes: &[(&str, u64)], points: usize, [kinds, steps]: [&str; 2]) -> String {
    let sizes = String::from_iter(sizes.iter().map(|(name, value)| format!("#define {name} {value}\n")));
    let precision = format!("typedef {real} real;\n#define FLUSHED flushed_{real}\n");
    [
        include_str!("../kernel/dialect.cl"),
        &precision,
        &sizes,
        &constants(),
        &buffers(points),
        NUMBERS,
        RECORDS,
        TALLY,
        include_str!("../kernel/maths.cl"),
        include_str!("../kernel/place.cl"),
        include_str!("../kernel/mail.cl"),
        include_str!("../kernel/neurons.cl"),
        include_str!("../kernel/taps.cl"),
        include_str!("../kernel/inbox.cl"),
        include_str!("../kernel/synapses.cl"),
        include_str!("../kernel/sums.cl"),
        kinds,
        include_str!("../kernel/delivery.cl"),
        steps,
        include_str!("../kernel/run.cl"),
    ]
    .concat()
}
