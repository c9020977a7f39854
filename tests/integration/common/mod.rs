//! Runs the binary in a scratch folder, and reads what it leaves there.

#[cfg(target_os = "linux")]
mod gpu;
#[cfg(target_os = "linux")]
pub mod mpi;
mod table;

use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

pub use table::Table;
use tempfile::TempDir;

/// A path from the root of the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The files of a folder that have this extension, in order. There must be some.
pub fn files_in(folder: &str, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(repository(folder)).unwrap_or_else(|error| panic!("{folder}: {error}"));
    let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    files.retain(|file| file.extension().is_some_and(|own| own == extension));
    files.sort();
    assert!(!files.is_empty(), "no .{extension} files in {folder}");
    files
}

pub fn stem(file: &Path) -> &str {
    file.file_stem().unwrap().to_str().unwrap()
}

/// The binary, shielded from the variables that would change its results or the look of its messages.
pub fn exprun() -> Command {
    shielded(binary())
}

fn binary() -> OsString {
    std::env::var_os("EXPRUN_BINARY").unwrap_or_else(|| env!("CARGO_BIN_EXE_exprun").into())
}

fn shielded(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    for name in ["EXPRUN_PLAIN", "EXPRUN_SIMD", "FORCE_COLOR", "CLICOLOR_FORCE", "COLUMNS", "NO_GRAPHICS", "CI"] {
        command.env_remove(name);
    }
    // Thread counts are compared on any machine, however few its cores.
    command.env("NO_COLOR", "1").env("EXPRUN_CORES", "8");
    command
}

/// An experiment, and the scratch folder that it is run from.
pub struct Experiment {
    scratch: TempDir,
    /// The program, after any launcher and its options.
    program: Vec<OsString>,
    file: PathBuf,
    options: Vec<String>,
    environment: Vec<(String, String)>,
}

impl Experiment {
    /// A file of the repository.
    pub fn file(path: impl AsRef<Path>) -> Self {
        Self::at(repository("").join(path))
    }

    /// A source text, saved as `test.exp`.
    pub fn text(source: &str) -> Self {
        Self::at("test.exp".into()).beside("test.exp", source)
    }

    /// A path from the scratch folder.
    pub fn at(file: PathBuf) -> Self {
        let (scratch, program) = (TempDir::new().unwrap(), vec![binary()]);
        Experiment { scratch, program, file, options: Vec::new(), environment: Vec::new() }
    }

    /// Adds a file to the scratch folder.
    pub fn beside(self, name: &str, text: &str) -> Self {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
        self
    }

    pub fn options(mut self, options: &[&str]) -> Self {
        self.options.extend(options.iter().map(|option| option.to_string()));
        self
    }

    pub fn set(self, assignment: &str) -> Self {
        self.options(&["--set", assignment])
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.environment.push((name.into(), value.into()));
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    /// `exprun SUBCOMMAND FILE OPTIONS`
    pub fn command(&self, subcommand: &[&str]) -> Command {
        let mut command = shielded(&self.program[0]);
        command.args(&self.program[1..]).current_dir(self.scratch.path()).envs(self.environment.iter().cloned());
        command.args(subcommand).arg(&self.file).args(&self.options);
        command
    }

    pub fn check(&self) -> Outcome {
        Outcome::of(&mut self.command(&["check"]))
    }

    pub fn run(self) -> Run {
        let outcome = Outcome::of(self.command(&[]).args(["--out", "out"]));
        Run { experiment: self, outcome }
    }

    /// Runs, and requires that all went well.
    #[track_caller]
    pub fn succeeds(self) -> Run {
        let run = self.run();
        run.outcome.exits(0);
        run
    }

    /// Runs, and requires that there were expectations and that all of them held.
    #[track_caller]
    pub fn holds(self) -> Run {
        let run = self.succeeds();
        let passed = run.table("expectations").numbers("passed");
        assert!(!passed.is_empty() && passed.iter().all(|&passed| passed == 1.0), "{}", run.outcome.output());
        run
    }

    /// Runs, and requires an error before any result is written.
    #[track_caller]
    pub fn gets_refused(self) -> Outcome {
        let run = self.run();
        run.outcome.exits(1);
        assert!(!run.path("").exists(), "results were started:\n{}", run.outcome.output());
        run.outcome
    }
}

/// Requires that the expectations of a source hold without a warning, in both precisions, with and without fast paths.
#[track_caller]
pub fn holds_every_way(source: &str) {
    for (precision, plain) in [("double", None), ("single", None), ("double", Some("1")), ("single", Some("1"))] {
        let experiment = Experiment::text(source).set(&format!("precision={precision}"));
        let run = plain.into_iter().fold(experiment, |it, plain| it.env("EXPRUN_PLAIN", plain)).holds();
        assert!(!run.outcome.has_warning(), "{}", run.outcome.output());
    }
}

/// How a command ended.
pub struct Outcome {
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Outcome { status: output.status.code(), stdout, stderr }
    }
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        command.output().expect("the binary starts").into()
    }

    pub fn output(&self) -> String {
        format!("{}{}", self.stdout, self.stderr)
    }

    pub fn has_warning(&self) -> bool {
        self.stderr.contains('⚠') || self.stderr.to_lowercase().contains("warning")
    }

    #[track_caller]
    pub fn exits(&self, status: i32) -> &Self {
        assert!(self.status == Some(status), "status {:?}, not {status}:\n{}", self.status, self.output());
        self
    }

    /// Requires each phrase in the program's own words. Quoted source lines do not count.
    #[track_caller]
    pub fn says(&self, phrases: &[&str]) -> &Self {
        let output = self.output();
        let is_quoted =
            |line: &str| line.split_once(['│', '|']).is_some_and(|(left, _)| left.trim().parse::<u32>().is_ok());
        let words = output.lines().filter(|line| !is_quoted(line)).flat_map(str::split_whitespace);
        let prose = words.filter(|word| *word != "│").collect::<Vec<_>>().join(" ");
        for phrase in phrases {
            assert!(prose.contains(phrase), "`{phrase}` is missing from:\n{output}");
        }
        self
    }
}

/// A run that has ended, and its results folder.
pub struct Run {
    experiment: Experiment,
    pub outcome: Outcome,
}

impl Run {
    pub fn path(&self, name: &str) -> PathBuf {
        self.experiment.path("out").join(name)
    }

    pub fn table(&self, name: &str) -> Table {
        Table::read(&self.path(&format!("{name}.parquet")))
    }

    pub fn manifest(&self) -> serde_json::Value {
        serde_json::from_slice(&fs::read(self.path("manifest.json")).unwrap()).unwrap()
    }

    /// The hash that the manifest gives for an input file.
    pub fn hash_of(&self, name: &str) -> Option<String> {
        let manifest = self.manifest();
        let input = manifest["inputs"].as_array()?.iter().find(|input| input["name"] == name)?;
        input["sha256"].as_str().map(str::to_string)
    }

    /// The first difference in any bit of these tables.
    pub fn difference(&self, other: &Run, tables: &[&str]) -> Option<String> {
        tables.iter().find_map(|name| self.table(name).difference(&other.table(name), 0.0))
    }
}

/// Makes a test of each `NAME.exp` in a folder, whose `expect`s must hold, and one that no file is forgotten.
/// The files after `except` have tests of their own.
macro_rules! claims {
    ($folder:literal: $($name:ident),+ $(,)? $(; except $($other:literal),+ $(,)?)?) => {
        $(
            #[test]
            fn $name() {
                $crate::common::Experiment::file(concat!($folder, "/", stringify!($name), ".exp")).holds();
            }
        )+

        #[test]
        fn every_file_has_a_test() {
            let listed = [$(stringify!($name),)+ $($($other),+)?];
            for file in $crate::common::files_in($folder, "exp") {
                assert!(listed.contains(&$crate::common::stem(&file)), "{} is never run", file.display());
            }
        }
    };
}
pub(crate) use claims;

pub fn copy_tree(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() { copy_tree(&from, &to) } else { _ = fs::copy(from, to).unwrap() }
    }
}
