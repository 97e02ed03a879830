//! What the URLs of `confirmAt` serve, for the status. They never delay a revocation, but are named until they
//! have followed it.

use itertools::Itertools as _;
use jiff::{SignedDuration, Timestamp};

use super::{Context, Summary, UrlSummary};
use crate::rotation::{KeyId, Keyring, after, is_in_future};

/// For this long after a revocation, someone is probably waiting to hear that a URL has followed it.
const URGENT_FOR: SignedDuration = SignedDuration::from_mins(2);

/// `revoked` has the kids that have left the source set.
pub(super) fn of(
    context: Context,
    keyring: Option<&Keyring>,
    revoked: &[String],
) -> Vec<UrlSummary> {
    let Context { snapshot, carried, now, .. } = context;
    let reported = &snapshot.spec.reported;
    let has_new_revocation = revoked.iter().any(|kid| !reported.revoked.contains(kid));
    let newest = newest_key(context, keyring);
    let kid_of = |thumbprint: &String| {
        let recorded = keyring.into_iter().flat_map(|it| &it.revoked);
        let mut known = recorded.chain(carried.revocations.unrecorded());
        known.find(|key| key.thumbprint == *thumbprint).map_or(thumbprint, |key| &key.kid).clone()
    };
    let summary = |url: &String| {
        let answer = snapshot.answers.get(url).cloned().unwrap_or_default();
        let served = answer.served.as_ref().map(|(_, served)| served);
        // By thumbprint alone, since someone else's key may have the same kid.
        let held = served.into_iter().flat_map(|served| served.thumbprints());
        let serves_revoked: Vec<_> =
            held.unique().filter(|it| context.revokes(&KeyId::named(it))).map(kid_of).collect();
        let is_news =
            has_new_revocation || !revoked.is_empty() && !reported.memo.checked_urls.contains(url);
        let since = reported.urls_in_doubt.get(url).filter(|_| !is_news);
        let since = since.map(|at| if is_in_future(*at, now) { now } else { *at });
        let since = since.or((is_news || !serves_revoked.is_empty()).then_some(now));
        let has_followed = |since: &Timestamp| {
            answer.served.as_ref().is_some_and(|(at, served)| {
                at >= since
                    && !is_in_future(*at, now)
                    && served.is_settled
                    && serves_revoked.is_empty()
                    && newest.is_some_and(|key| {
                        served.keys.iter().any(|it| it.thumbprint == key.thumbprint)
                    })
            })
        };
        let next = keyring.map(|keyring| &keyring.next.key.id).filter(|_| answer.outage.is_none());
        UrlSummary {
            url: url.clone(),
            serves_next_key: served.zip(next).is_some_and(|(it, next)| it.keys.contains(next)),
            in_doubt_since: since.filter(|since| !has_followed(since)),
            serves_revoked,
            error: answer.outage.map(|outage| outage.cause),
        }
    };
    snapshot.spec.policy.confirm_at.iter().map(summary).collect()
}

/// A URL that lacks this key is behind, and so is a mirror that has yet to confirm it. A revoked key may be absent
/// there only because it is still on its way.
fn newest_key<'a>(context: Context<'a>, keyring: Option<&'a Keyring>) -> Option<&'a KeyId> {
    let published = context.snapshot.source().into_iter().flat_map(|source| source.keys.iter());
    published.chain(keyring.map(|it| &it.next.key.id)).rfind(|key| !context.revokes(key))
}

pub(super) fn must_be_asked_again(summary: &Summary, now: Timestamp) -> bool {
    let mut doubts = summary.urls.iter().filter_map(|url| url.in_doubt_since);
    summary.draft.as_ref().is_some_and(|draft| draft.schedule.has_unknown_url)
        || doubts.any(|since| now < after(since, URGENT_FOR))
}
