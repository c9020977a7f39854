//! The structures and the numbers that the host and the kernel have in common. Each is declared here for both.
//!
//! A field of 64 bits that is named for an array is that array's offset in bytes.

use bytemuck::{Pod, Zeroable};

pub trait Record {
    /// Each field's name and bytes.
    fn fields(&self) -> Vec<(&'static str, &[u8])>;
}

macro_rules! records {
    ($($(#[$about:meta])* $name:ident { $($(#[$doc:meta])* $field:ident: $type:ident $([$length:literal])?,)+ })+) => {
        $(
            $(#[$about])*
            #[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
            #[repr(C)]
            pub struct $name { $($(#[$doc])* pub $field: records!(@type $type $($length)?),)+ }

            impl Record for $name {
                fn fields(&self) -> Vec<(&'static str, &[u8])> {
                    vec![$((stringify!($field), bytemuck::bytes_of(&self.$field)),)+]
                }
            }
        )+
        pub const RECORDS: &str = concat!($(
            "typedef struct { ", $(stringify!($type $field $([$length])?), "; ",)+ "} ", stringify!($name), ";\n",
        )+);
    };
    (@type $type:ident) => { $type };
    (@type $type:ident $length:literal) => { [$type; $length] };
}

macro_rules! numbers {
    ($($(#[$doc:meta])* $name:ident = $value:literal;)+) => {
        $($(#[$doc])* pub const $name: u32 = $value;)+
        pub const NUMBERS: &str = concat!($("#define ", stringify!($name), " ", $value, "\n",)+);
    };
}

numbers! {
    /// The flags that a launch may raise.
    HAS_FINDINGS = 1;
    IS_STUCK = 2;
    /// The sorts of findings. A slot keeps the least of each.
    FAULT = 0;
    INSTABILITY = 1;
    PULL = 2;
    SORTS = 3;
    /// The effects of a layer. Any other replaces the value.
    ADDS = 1;
    SCALES = 2;
    /// The fields of so many kinds may become numbers in the text.
    FOLDED_KINDS = 2;
    /// The letters in a cache line.
    LINE = 16;
    /// The bits of a letter's code, and of its count. The rest are its turn's.
    CODE_BITS = 20;
    /// The senders of a turn are counted in so many bits, and their spikes in the rest of 32.
    SENDER_BITS = 8;
    /// The bits of a send's number. The rest of 32 are its kind's, or its variable's.
    SEND_BITS = 24;
}

records! {
    /// It lies at the start of the state, and says where all else there is.
    Layout {
        /// By the place of a value, and then by neuron.
        values: u64,
        until: u64,
        tallies: u64,
        /// By neuron, its population.
        populations: u64,
        population_tables: u64,
        block_tables: u64,
        step_table: u64,
        blocks: u64,
        kinds: u64,
        mail: u64,
        meetings: u64,
        tracks: u64,
        heads: u64,
        inboxes: u64,
        amounts: u64,
        findings: u64,
        cursors: u64,
        neurons: u32,
        /// For how many turns the mail is kept. It is a power of 2, and also the turn at which the state was uploaded.
        ring: u32,
        /// The earliest turn that has mail.
        earliest: u32,
        /// How many sends an inbox holds.
        room: u32,
    }

    /// What one launch is to do with one network, and what it answers. Its arrays lie in the traffic.
    Job {
        now: u64,
        rows: u64,
        agenda: u64,
        neuron_taps: u64,
        cell_taps: u64,
        /// Where each partition's cell taps start.
        cell_tap_bounds: u64,
        event_taps: u64,
        rounds: u64,
        samples: u64,
        spike_log: u64,
        event_log: u64,
        /// With none, it only runs the blocks `at start` and takes one sample.
        steps: u32,
        turn: u32,
        /// Whether the first step's blocks `at start` have run already.
        has_started: u32,
        /// Whether a step has been taken with the plan.
        has_stepped: u32,
        row_words: u32,
        marks: u32,
        neuron_tap_count: u32,
        cell_tap_count: u32,
        event_tap_count: u32,
        logs_spikes: u32,
        flags: u32,
        spikes_logged: u32,
        /// In words.
        events_logged: u32,
        round_count: u32,
    }

    /// Blocks that share their code and their arrays. The first four arrays lie in the wiring.
    Kind {
        records: u64,
        /// Where each piece of each row starts.
        pieces: u64,
        /// The positions of the synapses by their targets' places, and where those of each place start.
        incoming: u64,
        incoming_bounds: u64,
        strands: u64,
        /// Sorted: the turn of a spike that was in flight at the upload, above a position that it does not reach.
        missed: u64,
        blocks: u64,
        cells: u32,
        first_source: u32,
        sources: u32,
        trigger: u32,
        shortest: u32,
        longest: u32,
        lane_bits: u32,
        /// A power of 2.
        strand_room: u32,
        missed_count: u32,
        block_count: u32,
    }

    Block {
        /// Sorted: the turn of a spike that was in flight at the upload but not in this block, above its source.
        missed: u64,
        /// For the sources and for the targets: the number of the population's first neuron, and its size.
        firsts: u32[2],
        sizes: u32[2],
        /// The longest.
        delay: u32,
        missed_count: u32,
        kind: u64,
    }

    /// Synapses of one block that overdue spikes reach in a step, none of them twice: their positions by partition.
    Round {
        positions: u64,
        bounds: u64,
        taken: u32,
        kind: u32,
    }

    /// Its rank is 0 while there is none. `findings.rs` says what the fields mean.
    Finding {
        step: u64,
        rank: u64,
        element: u64,
        detail: u64,
        value: f64,
    }

    /// An entry of the agenda. Its key is the neuron's number above the step's place in the launch.
    Mark {
        key: u64,
        time: f64,
    }

    NeuronTap {
        number: u64,
        value: u32,
        sample: u32,
    }

    /// A tap of one or two cells of 32 bits.
    CellTap {
        offset: u64,
        is_in_wiring: u32,
        cells: u32,
        sample: u64,
    }

    /// An event tap. `flag` and `values` are places among a neuron's values.
    Listener {
        values: u64,
        count: u32,
        population: u32,
        is_for_spikes: u32,
        flag: u32,
    }

    /// A superposition by neuron: the value that each starts from, and where its layers start.
    Stack {
        start: u64,
        bounds: u64,
        layers: u64,
        size: u64,
    }

    /// What one term of a superposition does to one neuron.
    Layer {
        amplitude: f64,
        term: u32,
        effect: u32,
    }

    /// A term of pooled sends: its sources by class, and its couplings by target.
    Pool {
        factors: u64,
        members: u64,
        member_bounds: u64,
        couplings: u64,
        coupling_bounds: u64,
        corrections: u64,
        partial_sums: u64,
        classes: u64,
    }

    Coupling {
        strength: f64,
        source_class: u64,
    }

    Correction {
        coupling: f64,
        is_needed: u64,
    }
}

/// As [`crate::backend::Tally`].
pub const TALLY: &str = "typedef struct { u64 total, probed, last; f64 intervals, squares; } Tally;\n";
