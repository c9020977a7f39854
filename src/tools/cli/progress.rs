//! The progress bar.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

pub fn start(steps: u64) -> ProgressBar {
    let bar = ProgressBar::new(steps).with_style(style("{spinner} building the network, {elapsed}"));
    bar.enable_steady_tick(Duration::from_millis(200));
    bar
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("━╸ ")
}

pub fn advance(bar: &ProgressBar, steps: u64) {
    if bar.position() == 0 {
        bar.reset_eta();
        bar.set_style(style("{wide_bar} {percent:>3}%  {elapsed} so far, about {eta} left"));
    }
    bar.inc(steps);
}
