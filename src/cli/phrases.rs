//! Phrases that several commands use.

use std::fmt::Display;

use jiff::Timestamp;

use crate::api::Duration;
use crate::api::signing_key_status::{CopiesStatus, FindingStatus, LingeringStatus, RefreshStatus};

/// `1 pod` or `2 pods`.
pub fn count<N: Display + PartialEq + From<u8>>(number: N, thing: &str) -> String {
    format!("{number} {thing}{}", if number == N::from(1) { "" } else { "s" })
}

/// `in 29d22h` or `5m10s ago`: the two largest units.
pub fn relative(at: Timestamp, now: Timestamp) -> String {
    let ahead = at.as_second() - now.as_second();
    let seconds = ahead.unsigned_abs();
    let precision = match seconds {
        0..3_600 => 1,
        3_600..86_400 => 60,
        _ => 3_600,
    };
    let distance = Duration::from_secs(seconds - seconds % precision);
    if ahead > 0 { format!("in {distance}") } else { format!("{distance} ago") }
}

/// The counts, and then a line for each namespace that is failing.
pub fn copies(copies: &CopiesStatus) -> Vec<String> {
    let CopiesStatus { wanted, current, stale, failures } = copies;
    let stale = if *stale > 0 { format!(", {stale} stale") } else { String::new() };
    let failures =
        failures.iter().map(|failure| format!("{}: {}", failure.namespace, failure.message));
    [format!("{current} of {wanted} copies current{stale}")].into_iter().chain(failures).collect()
}

/// The pods that a refresh has yet to bring up to date, if there are any.
pub fn pods_behind(refresh: &RefreshStatus) -> Vec<String> {
    let counts = [(refresh.restarting, "restarting"), (refresh.unreachable, "not reached")];
    let lines = counts.into_iter().filter(|(pods, _)| *pods > 0);
    let lines = lines.map(|(pods, state)| format!("{} {state}", count(pods, "pod")));
    lines.chain(refresh.failures.iter().cloned()).collect()
}

pub fn finding(FindingStatus { reason, message }: &FindingStatus) -> String {
    format!("{reason}: {message}")
}

pub fn lingering(LingeringStatus { kind, namespace, name, message }: &LingeringStatus) -> String {
    format!("{kind} {namespace}/{name}: {message}")
}

/// Goes after the words that there is no such SigningKey.
pub fn nor_a_mirror(is_certain: bool) -> &'static str {
    if is_certain { ", and no KeyMirror" } else { ", and you cannot read KeyMirrors there" }
}

/// The command that lists the pods of `controller` or `server`.
pub fn list_pods(component: &str, namespace: &str) -> String {
    format!("`kubectl get pods -n {namespace} -l app.kubernetes.io/component={component}`")
}

pub fn find_the_controller(namespace: &str) -> String {
    format!(
        "Check that one runs (`kubectl get pods -A -l app.kubernetes.io/name=keywheel`), and that \
         keyNamespaces, if set, includes {namespace}."
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_relative_time_has_at_most_two_units() {
        let at = |second| Timestamp::from_second(second).unwrap();
        for (second, text) in
            [(0, "0s ago"), (-310, "5m10s ago"), (3_725, "in 1h2m"), (2_591_999, "in 29d23h")]
        {
            assert_eq!(relative(at(second), at(0)), text);
        }
    }
}
