//! What `keywheel status` would say is wrong: with SigningKeys, TokenIssuers, and pods that ask for keys.

use jiff::Timestamp;
use kube::Client;

use super::Finding;
use crate::api::signing_key_status::{FindingStatus, LingeringStatus};
use crate::api::{ObjectKey, SigningKey};
use crate::cli::confirm_urls;
use crate::cli::issuer::IssuerReport;
use crate::cli::leader::Leaders;
use crate::cli::owner::{Owner, OwnerStatus as _, status_of};
use crate::cli::phrases::count;
use crate::cli::pods::Pods;
use crate::cli::pods::unserved::{self, Unserved};
use crate::cli::state::{Severity, State};

pub fn check(keys: &[SigningKey], issuers: &[IssuerReport], leaders: &Leaders) -> Vec<Finding> {
    let of_keys = keys.iter().flat_map(|key| of_key(key, leaders));
    let of_issuers = issuers.iter().flat_map(|issuer| {
        let name = format!("TokenIssuer {}/{}", issuer.signing_key.namespace, issuer.name);
        judge(&name, &issuer.state, &issuer.warnings)
    });
    let all = [count(keys.len(), "SigningKey"), count(issuers.len(), "TokenIssuer")].join(" and ");
    Finding::ok(format!("{all}, none in trouble")).unless_any(of_keys.chain(of_issuers))
}

fn of_key(resource: &SigningKey, leaders: &Leaders) -> Vec<Finding> {
    let key = ObjectKey::of(&resource.metadata);
    let urls = status_of(resource).confirm_at.into_iter().filter_map(|status| {
        let cause = confirm_urls::on_revoked_keys(&status)?;
        Some(Finding::fault(
            format!("{} may still serve a revoked key of {key}: {cause}", status.url),
            "mend the KeyMirror or the cache behind that URL, or the way to it",
        ))
    });
    urls.chain(of_owner(resource, State::of(resource, Timestamp::now()), leaders)).collect()
}

pub fn of_owner<K: Owner>(resource: &K, mut state: State, leaders: &Leaders) -> Vec<Finding> {
    let (key, status) = (ObjectKey::of(resource.meta()), status_of(resource));
    let (name, status) = (format!("{} {key}", K::KIND), status.shared());
    let (unwanted, needed) = (K::UNWANTED_KEY, K::NEEDED_KEY);
    // A leader that is missing has a finding of its own.
    let leader = status.lease_namespace.and_then(|home| leaders.get_key_value(home));
    if let Some(leader) = leader.filter(|(_, leader)| leader.is_live()) {
        state = state.given(leader, &key.namespace);
    }
    let holders = status.lingering.iter().map(
        |LingeringStatus { kind, namespace, name: object, message }| {
            Finding::fault(
                format!("{kind} {namespace}/{object} still holds {unwanted} of {key}"),
                message,
            )
        },
    );
    let refresh = status.refresh.iter().filter(|it| it.unreachable > 0).map(|refresh| {
        let pods = count(refresh.unreachable, "pod");
        Finding::fault(
            format!("{pods} may hold {unwanted} of {key}, or lack {needed}"),
            refresh.failures.join("; "),
        )
    });
    holders.chain(refresh).chain(judge(&name, &state, status.warnings)).collect()
}

fn judge(resource: &str, state: &State, warnings: &[FindingStatus]) -> Vec<Finding> {
    let is_fault = state.severity == Severity::Faulty || state.is_pending();
    let of_state = state.advice.iter().map(|fix| match format!("{resource} is {}", state.word) {
        message if is_fault => Finding::fault(message, fix),
        message => Finding::note(message, fix),
    });
    let warned = |it: &FindingStatus| {
        Finding::note(format!("{resource} has the warning {}", it.reason), &it.message)
    };
    of_state.chain(warnings.iter().map(warned)).collect()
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
