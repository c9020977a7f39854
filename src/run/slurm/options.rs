//! The options that a user gives for `sbatch`, as far as they bear on exprun's own.

/// Options that would take the jobs apart, or keep their numbers from being known.
const OWN: [&str; 5] = ["--array", "-a", "--wrap", "--wait", "-W"];
/// The short options that take no value, and so may be written together, as in `-HQ`.
const FLAGS: [char; 6] = ['H', 'O', 'Q', 's', 'v', 'W'];

/// A long option may be cut short.
fn is_long(option: &str, name: &str) -> bool {
    let given = option.split('=').next().unwrap_or(option);
    given.len() > 3 && name.starts_with(given)
}

/// The flags at the start of a group of short options, and the rest, which is one option with its value.
fn short_group(option: &str) -> Option<(&str, &str)> {
    let group = option.strip_prefix('-').filter(|group| !group.starts_with('-'))?;
    Some(group.split_at(group.len() - group.trim_start_matches(FLAGS).len()))
}

pub fn check_option(option: &str) -> Result<String, String> {
    let is_it = |own: &&str| match short_group(option) {
        Some((flags, rest)) => own.len() == 2 && (flags.contains(&own[1..]) || rest.starts_with(&own[1..])),
        None => is_long(option, own),
    };
    match OWN.into_iter().find(is_it) {
        Some(own) => Err(format!("`{own}` cannot be passed on; `--tasks` sets the array's size")),
        None => Ok(option.into()),
    }
}

/// Told to be quiet, `sbatch` keeps the job's number to itself. Its answer is never shown, so nothing is lost.
pub(super) fn without_quiet(options: &[String]) -> Vec<String> {
    let mut kept = Vec::new();
    for option in options {
        match short_group(option) {
            Some((flags, "")) if !flags.is_empty() && flags.chars().all(|flag| flag == 'Q') => {}
            Some((flags, rest)) => kept.push(format!("-{}{rest}", flags.replace('Q', ""))),
            None if is_long(option, "--quiet") => {}
            None => kept.push(option.clone()),
        }
    }
    kept
}

/// Whether an option asks for memory in another way than the option `own` does.
pub(super) fn asks_for_memory(option: &str, own: &str) -> bool {
    let name = option.split('=').next().unwrap_or(option);
    name != own && (name == "--mem" || name.starts_with("--mem-per-"))
}

/// The last value that is given for an option, under its `short` name or one of its `long` ones.
fn value_of<'o>(options: &'o [String], short: char, long: &[&str]) -> Option<&'o str> {
    let mut found = None;
    for (k, option) in options.iter().enumerate() {
        let joined = match (short_group(option), option.split_once('=')) {
            (Some((_, rest)), _) => rest.strip_prefix(short),
            (None, Some((name, value))) => long.contains(&name).then_some(value),
            (None, None) => long.contains(&option.as_str()).then_some(""),
        };
        match joined {
            Some("") => found = options.get(k + 1).map(String::as_str),
            Some(value) => found = Some(value),
            None => {}
        }
    }
    found
}

pub(super) fn clusters(options: &[String]) -> Option<&str> {
    value_of(options, 'M', &["--clusters", "--cluster"])
}

/// In seconds. Slurm takes `M`, `M:S`, `H:M:S`, `D-H`, `D-H:M` and `D-H:M:S`, and 0 for no limit.
pub(super) fn time_limit(options: &[String]) -> Option<f64> {
    let from_environment = std::env::var("SBATCH_TIMELIMIT").ok();
    let time = value_of(options, 't', &["--time"]).or(from_environment.as_deref())?;
    let numbers = time.split(['-', ':']).map(|number| number.parse().ok()).collect::<Option<Vec<f64>>>()?;
    let units: &[f64] = match (time.contains('-'), numbers.len()) {
        (true, _) => &[86400.0, 3600.0, 60.0, 1.0],
        (false, 3) => &[3600.0, 60.0, 1.0],
        (false, _) => &[60.0, 1.0],
    };
    Some(numbers.iter().zip(units).map(|(number, unit)| number * unit).sum()).filter(|&seconds| seconds > 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn options(line: &str) -> Vec<String> {
        line.split(' ').map(String::from).collect()
    }

    #[test]
    fn quiet_is_left_out_however_it_is_written() {
        let given = options("--quiet --qui -Q -HQ -QpQueue --qos=Q -JQ -");
        assert_eq!(without_quiet(&given), options("-H -pQueue --qos=Q -JQ -"));
    }

    #[test]
    fn options_of_exprun_are_refused_in_a_group_too() {
        for (option, is_passed) in [("-HW", false), ("-va1-3", false), ("--arr=1", false), ("-JWa", true), ("-A", true)]
        {
            assert_eq!(check_option(option).is_ok(), is_passed, "{option}");
        }
    }

    #[test]
    fn time_limits_are_read_in_each_form() {
        let cases = [
            ("--time=5", 300.0),
            ("-t 1:30", 90.0),
            ("-t2:00:00", 7200.0),
            ("--time=1 --time 1-2 --time-min=3", 93600.0),
        ];
        for (line, seconds) in cases {
            assert_eq!(time_limit(&options(line)), Some(seconds), "{line}");
        }
        assert_eq!(time_limit(&options("--time=UNLIMITED")), None);
    }
}
