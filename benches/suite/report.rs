//! Printing figures, and the statistics behind them.

use std::fmt::Display;
use std::time::Duration;
use std::{fs, thread};

use crate::support::{Daemon, peak_memory};

#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
}

pub fn machine() {
    let processors = fs::read_to_string("/proc/cpuinfo").expect("the benchmark needs Linux");
    let model = processors.lines().find_map(|line| line.strip_prefix("model name"));
    let model = model.unwrap_or_default().trim_start_matches(['\t', ':', ' ']);
    // These instructions make RSA signatures much faster.
    let ifma = if processors.contains("avx512ifma") { "with" } else { "without" };
    println!("{} cores, {model}, {ifma} AVX-512 IFMA", thread::available_parallelism().unwrap());
}

/// Also says how busy the machine is without the benchmark, since that spoils every figure.
pub fn heading(title: &str) {
    let idle_and_all = || {
        let stat = fs::read_to_string("/proc/stat").unwrap();
        let ticks = stat.split_whitespace().skip(1).take(8).map(|ticks| ticks.parse().unwrap());
        let ticks: Vec<f64> = ticks.collect();
        (ticks[3] + ticks[4], ticks.iter().sum::<f64>())
    };
    let before = idle_and_all();
    thread::sleep(Duration::from_secs(2));
    let after = idle_and_all();
    let busy = 1.0 - (after.0 - before.0) / (after.1 - before.1);
    println!("\n{title} (other work was using {:.0}% of the machine)", 100.0 * busy);
}

pub fn figure(what: impl Display, value: f64, unit: &str) {
    println!("{}", row(what, value, unit).trim_end());
}

pub fn judged(what: impl Display, value: f64, unit: &str, target: Target) {
    let (is_met, target) = match target {
        Target::AtLeast(least) => (value >= least, format!("at least {least}")),
        Target::AtMost(most) => (value <= most, format!("at most {most}")),
    };
    println!("{} {} {target}", row(what, value, unit), if is_met { "met:   " } else { "MISSED:" });
}

fn row(what: impl Display, value: f64, unit: &str) -> String {
    let decimals = [100.0, 10.0, 1.0].into_iter().filter(|limit| value < *limit).count();
    format!("  {:<62} {value:>9.decimals$} {unit:<5}", what.to_string())
}

/// By nearest rank, so the result is one of the samples.
pub fn percentile(samples: impl IntoIterator<Item = f64>, percent: usize) -> f64 {
    let mut samples: Vec<f64> = samples.into_iter().collect();
    samples.sort_by(f64::total_cmp);
    samples[(samples.len() * percent).div_ceil(100) - 1]
}

/// The median of each contestant's rounds. They take turns, so a change in the machine hits all.
pub fn take_turns<T>(rounds: usize, contestants: &[T], measure: impl Fn(&T) -> f64) -> Vec<f64> {
    let round = |_| contestants.iter().map(&measure).collect::<Vec<_>>();
    let rounds: Vec<_> = (0..rounds).map(round).collect();
    let median = |contestant| percentile(rounds.iter().map(|round| round[contestant]), 50);
    (0..contestants.len()).map(median).collect()
}

pub fn megabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e6
}

/// Of the largest process that it consists of, since a script may have started the real one.
pub fn peak_megabytes(daemon: &Daemon) -> f64 {
    fn largest(pid: u32) -> u64 {
        let children = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap();
        let children = children.split_whitespace().map(|child| largest(child.parse().unwrap()));
        children.fold(peak_memory(pid), u64::max)
    }
    megabytes(largest(daemon.pid()))
}
