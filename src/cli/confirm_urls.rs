//! What the URLs of a SigningKey's `confirmAt` serve, in words.

use crate::api::SigningKey;
use crate::api::signing_key_status::{Phase, UrlStatus};

const NOT_ASKED: &str = "no controller has reported on it";

fn status_of<'a>(resource: &'a SigningKey, url: &str) -> Option<&'a UrlStatus> {
    resource.status.as_ref()?.confirm_at.iter().find(|it| it.url == url)
}

/// A line for each URL, on the Next key.
pub fn next_key(resource: &SigningKey) -> Vec<String> {
    resource.spec.confirm_at().iter().map(|url| on_next_key(resource, url)).collect()
}

/// The same, for those that are not known to serve it.
pub fn lacking_next_key(resource: &SigningKey) -> Vec<String> {
    let lacks = |url: &&String| !status_of(resource, url).is_some_and(|it| it.serves_next_key);
    resource.spec.confirm_at().iter().filter(lacks).map(|url| on_next_key(resource, url)).collect()
}

fn on_next_key(resource: &SigningKey, url: &str) -> String {
    let mut keys = resource.status.iter().flat_map(|status| &status.keys);
    let words = match status_of(resource, url) {
        None => NOT_ASKED,
        Some(UrlStatus { error: Some(error), .. }) => &unanswered(error),
        Some(UrlStatus { serves_next_key: true, .. }) => "it serves the Next key",
        Some(_) if keys.any(|key| key.phase == Phase::Next) => "it lacks the Next key",
        Some(_) => "there is no Next key for it to serve",
    };
    format!("{url}: {words}")
}

/// A line for each URL that the status does not clear of revoked keys.
pub fn with_revoked_keys(statuses: &[UrlStatus]) -> Vec<String> {
    statuses.iter().filter_map(|it| Some(format!("{}: {}", it.url, on_revoked_keys(it)?))).collect()
}

/// The same for `urls`, and stricter. One that the status leaves out, or that does not answer, may have been
/// added since the revocation and never have been seen without the key.
pub fn uncleared(resource: &SigningKey, urls: &[String]) -> Vec<String> {
    let cause = |url| match status_of(resource, url) {
        Some(status) => on_revoked_keys(status).or_else(|| status.error.as_deref().map(unanswered)),
        None => Some(NOT_ASKED.to_owned()),
    };
    urls.iter().filter_map(|url| Some(format!("{url}: {}", cause(url)?))).collect()
}

fn unanswered(error: &str) -> String {
    format!("it cannot be asked: {error}")
}

/// `None` once the URL has shown that it has none.
pub fn on_revoked_keys(status: &UrlStatus) -> Option<String> {
    let kids = status.serves_revoked.join(", ");
    Some(match (&*kids, &status.error) {
        ("", _) if status.may_serve_revoked_since.is_none() => return None,
        ("", Some(error)) => unanswered(error),
        ("", None) => {
            "it has yet to show that the key is gone. It must list the newest key and none that is damaged, and \
             a mirror must have confirmed that key and be settled"
                .to_owned()
        }
        (_, None) => format!("it still serves {kids}"),
        (_, Some(error)) => format!("it last served {kids}, and now cannot be asked: {error}"),
    })
}
