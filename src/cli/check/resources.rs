//! What `keywheel status` would say is wrong: with SigningKeys, TokenIssuers, and pods that ask for keys.

use jiff::Timestamp;
use kube::Client;

use super::Finding;
use crate::api::{ObjectKey, SigningKey};
use crate::cli::issuer::IssuerReport;
use crate::cli::phrases::count;
use crate::cli::pods::Pods;
use crate::cli::pods::unserved::{self, Unserved};
use crate::cli::state::{Severity, State};

pub fn check(keys: &[SigningKey], issuers: &[IssuerReport]) -> Vec<Finding> {
    let of_keys = keys.iter().filter_map(|key| {
        // The leader has a finding of its own.
        let state = State::of(key, None, Timestamp::now());
        judge(format!("SigningKey {}", ObjectKey::of(&key.metadata)), &state)
    });
    let of_issuers =
        issuers.iter().filter_map(|IssuerReport { name, signing_key, state, .. }| {
            judge(format!("TokenIssuer {}/{name}", signing_key.namespace), state)
        });
    let all = [count(keys.len(), "SigningKey"), count(issuers.len(), "TokenIssuer")].join(" and ");
    Finding::ok(format!("{all}, none in trouble")).unless_any(of_keys.chain(of_issuers))
}

fn judge(resource: String, state: &State) -> Option<Finding> {
    let (message, fix) = (format!("{resource} is {}", state.word), state.advice.clone()?);
    Some(match state.severity == Severity::Faulty || state.is_pending() {
        true => Finding::fault(message, fix),
        false => Finding::note(message, fix),
    })
}

pub async fn unserved_pods(client: &Client, pods: &Pods) -> Vec<Finding> {
    if let Some(cause) = &pods.fault {
        return vec![Finding::unchecked("the pods that use keys", cause)];
    }
    let fault = |Unserved { namespace, pod, signing_key, cause }| {
        Finding::fault(
            format!(
                "pod {namespace}/{pod} asks for the keys of {signing_key}, and does not get them"
            ),
            cause,
        )
    };
    let (found, unread) = unserved::search(client, &pods.asks).await;
    let unread = unread.map(|cause| Finding::unchecked("the key sets that pods ask for", &cause));
    Finding::ok("every pod that asks for a key set gets it")
        .unless_any(found.into_iter().map(fault).chain(unread))
}
