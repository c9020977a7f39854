//! Tables from files: where their paths start, what reaches the manifest, and Parquet from other programs.

use std::fs;

use sha2::{Digest, Sha256};

use crate::common::{Experiment, repository};

/// Three invented spines in the layout of the public file. The first lasts, the second vanishes and the third appears.
pub const MADE_UP_SPINES: &str = "\
    1,1,1,1,30,9,3,0\r\n1,1,1,2,30,9,3,0\r\n1,1,1,3,30,9,3,0\r\n1,1,1,4,30,9,3,0\r\n1,1,1,5,30,9,3,0\r\n\
    1,1,1,6,30,9,3,0\r\n1,2,1,1,10,5,3,0\r\n2,1,1,6,10,5,3,0\r\n";

fn with_sample(name: &str, options: &str, protocol: &str) -> Experiment {
    let path = repository(&format!("tests/data/{name}.parquet"));
    Experiment::text(&format!("param file = \"\"\nlet d = table(file{options})\nprotocol {{ {protocol} }}"))
        .set(&format!("file={}", path.display()))
}

#[test]
fn parquet_from_other_programs_is_read() {
    let claims = "expect d.n == 0..300; expect count(d.x) == 200; expect sum(d.x) == -75
        expect count(d.name == \"a\") == 200; expect size(d.x where d.flag) == 200";
    for name in ["pandas", "polars", "duckdb", "gzip", "brotli", "lz4", "zstd"] {
        with_sample(name, "", claims).holds();
    }
}

#[test]
fn awkward_parquet_columns_are_refused_only_when_used() {
    for (column, cause) in [("day", "Date32"), ("nested", "List"), ("far", "furlong")] {
        with_sample("awkward", "", &format!("let x = d.{column}")).gets_refused().says(&["awkward.parquet", cause]);
    }
    with_sample("awkward", "", "expect d.id == \"9007199254740993\"").holds();
    let claims = "expect d.id == \"9007199254740993\"; expect d.far == 3";
    with_sample("awkward", ", texts = \"id\", numbers = \"far\"", claims).holds();
}

#[test]
fn a_column_of_a_rare_type_costs_the_others_nothing() {
    with_sample("flags", "", "expect (d.x where d.flag) == [1.5, 3.5]").holds();
    with_sample("wide_integers", "", "expect d.x == [1.5, 2.5, 3.5]").holds();
    with_sample("wide_integers", "", "let x = d.big").gets_refused().says(&["`big`", "128-bit"]);
    with_sample("wide_integers", "", "let x = d.wait").gets_refused().says(&["`wait`", "Duration"]);
}

#[test]
fn pandas_keeps_its_index_and_its_periods_are_no_numbers() {
    with_sample("indexed", "", "expect d.cell == [10, 12, 14] and d[0] == [1.5, 2.5, 3.5]").holds();
    with_sample("indexed", "", "let x = d.month").gets_refused().says(&["periods", "numbers = [\"month\"]"]);
    with_sample("indexed", ", numbers = \"month\"", "expect d.month == [600, 601, 602]").holds();
}

#[test]
fn a_page_that_fails_its_checksum_is_refused() {
    with_sample("checksummed", "", "expect d.x == [1.5, 2.5, 3.5]").holds();
    let mut bytes = fs::read(repository("tests/data/checksummed.parquet")).unwrap();
    let place = bytes.windows(8).position(|window| window == 2.5f64.to_le_bytes()).unwrap();
    bytes[place] ^= 1;
    let experiment = Experiment::text("let x = table(\"d.parquet\").x");
    fs::write(experiment.path("d.parquet"), bytes).unwrap();
    experiment.gets_refused().says(&["d.parquet", "checksum"]);
}

#[test]
fn a_damaged_parquet_file_is_an_error_and_no_crash() {
    let whole = fs::read(repository("tests/data/polars.parquet")).unwrap();
    let experiment = Experiment::text("let d = table(\"d.parquet\")\nlet all = [d.x, d.n]");
    let mut refused = 0;
    for place in (4..whole.len()).step_by(23) {
        let mut bytes = whole.clone();
        bytes[place] ^= 0xff;
        fs::write(experiment.path("d.parquet"), bytes).unwrap();
        let outcome = experiment.check();
        assert!(matches!(outcome.status, Some(0 | 1)) && !outcome.stderr.contains("panicked"), "{}", outcome.output());
        refused += usize::from(outcome.status == Some(1));
    }
    assert!(refused > 0);
}

#[test]
fn results_are_read_back_with_their_units() {
    let first = "protocol { report r { v = [1.5 mV, -70 mV], g = 3 nS in pS, power = 2 mV^2 / Hz, kind = \"a\" } }";
    let first = Experiment::text(first).succeeds();
    let second = "param file = \"\"\nlet r = table(file)
        protocol { expect r.v == [1.5 mV, -70 mV] and r.g == 3 nS and r.power == 2 mV^2 / Hz and r.kind == \"a\" }";
    Experiment::text(second).set(&format!("file={}", first.path("r.parquet").display())).holds();
}

/// The same name is a file of its own in each of three folders.
fn among_namesakes(source: &str) -> Experiment {
    let library = "param file = \"d.csv\"\nlet alias = file\nfn load(path) = table(path).x\nfn own() = \"d.csv\"";
    Experiment::text("use \"study/main.exp\"")
        .beside("study/main.exp", &format!("use \"lib/lib.exp\"\n{source}"))
        .beside("study/lib/lib.exp", library)
        .beside("d.csv", "x\n1")
        .beside("study/d.csv", "x\n2")
        .beside("study/lib/d.csv", "x\n3")
}

#[test]
fn a_path_starts_where_it_was_written() {
    among_namesakes("protocol { expect table(\"d.csv\").x == 2 and load(\"d.csv\") == 2 }").holds();
    among_namesakes("protocol { expect table(file).x == 3 and load(alias) == 3 }").holds();
    among_namesakes("protocol { expect table(own()).x == 3 }").holds();
    among_namesakes("param file = \"d.csv\"\nprotocol { expect load(alias) == 2 }").holds();
    among_namesakes("sweep each in [\"d.csv\"]\nprotocol { expect load(each) == 2 }").holds();
    for given in ["file=d.csv", "file=\"d.csv\""] {
        among_namesakes("protocol { expect load(alias) == 1 and load(\"d.csv\") == 2 }").set(given).holds();
    }
}

#[test]
fn the_manifest_has_each_files_hash_and_the_results_have_no_copy() {
    let run = among_namesakes("sweep seed in 0..3\nprotocol { expect load(file) > load(\"d.csv\") }").holds();
    for (name, text) in [("study/d.csv", "x\n2"), ("study/lib/d.csv", "x\n3")] {
        assert_eq!(run.hash_of(name), Some(format!("{:x}", Sha256::digest(text))));
        assert_eq!(run.manifest().to_string().matches(name).count(), 1);
        assert!(!run.path("sources").join(name).exists());
    }
}

#[cfg(target_os = "linux")]
#[test]
fn only_memory_limits_a_file_and_the_columns_that_are_used() {
    let capped = |experiment: &Experiment| crate::long_runs::limited(experiment, "-v 1200000", &[]);
    let experiment = Experiment::text("let d = table(\"d.csv\")");
    fs::File::create(experiment.path("d.csv")).unwrap().set_len(1 << 30).unwrap();
    capped(&experiment).exits(1).says(&["d.csv", "needs about", "`ulimit` leaves"]);
    // The file has 60 columns of a million rows.
    capped(&with_sample("long_and_wide", "", "expect sum(d.c1) == 1e6 and sum(d[59]) == 59e6")).exits(0);
    capped(&with_sample("too_long", "", "let x = d.c0")).exits(1).says(&["too_long.parquet", "needs about"]);
}

#[test]
fn a_branch_that_is_not_taken_needs_no_file() {
    Experiment::text("let x = if false { table(\"absent.csv\").x } else { [1] }\nprotocol { expect x == 1 }").holds();
}

#[test]
fn without_the_spine_file_the_user_is_told_where_to_get_it() {
    let outcome = Experiment::file("experiments/mongillo_fig2.exp").set("spines=absent.csv").gets_refused();
    outcome.says(&["absent.csv", "bio.huji.ac.il/yonatanlab/spines", "--set spines=PATH"]);
}

#[test]
fn each_pair_keeps_its_spine_and_absent_ones_are_not_built() {
    let read = |name: &str| fs::read_to_string(repository("experiments").join(name)).unwrap();
    let small = |name: &str| read(name).replace("32000", "400").replace("8000", "100");
    let experiment = ["mongillo_network.exp", "mongillo_cells.exp", "mongillo_views.exp"]
        .into_iter()
        .fold(Experiment::text(&read("mongillo_fig2.exp")), |experiment, name| experiment.beside(name, &small(name)));
    let run = experiment.beside("spines.csv", MADE_UP_SPINES).set("probe=10ms").set("settling=0ms").run();
    // The published values do not hold for invented spines.
    run.outcome.exits(3);
    // A pair has weights in the ratio 3 : 1 : 0 on day 1, 3 : 0 : 0 on days 2 to 5 and 3 : 0 : 1 on day 6.
    let share = 0.51 / 3.0;
    let covariance = |product: f64, a: f64, b: f64| share * product - share * share * a * b;
    let (two, one) = (covariance(10.0, 4.0, 4.0), covariance(9.0, 3.0, 3.0));
    let (middle, last) = (covariance(9.0, 4.0, 3.0) / (two * one).sqrt(), covariance(9.0, 4.0, 4.0) / two);
    let expected = [(1.0, 2.0), (middle, 1.0), (middle, 1.0), (middle, 1.0), (middle, 1.0), (last, 2.0)];
    let (wiring, connected) = (run.table("similarity").numbers("wiring"), run.table("network").numbers("connected"));
    for (day, (correlation, spines)) in expected.into_iter().enumerate() {
        assert!((wiring[day] - correlation).abs() < 0.005, "{wiring:?}");
        assert!((connected[day] - spines * share).abs() < 0.005, "{connected:?}");
    }
}
