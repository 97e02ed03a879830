//! Polling the URLs of `spec.publish.confirmAt`.

use std::collections::BTreeMap;
use std::{sync::Arc, time::Duration};

use url::Url;

use super::SigningKeys;
use crate::api::conditions::Reason;
use crate::api::{ObjectKey, SigningKeySpec};
use crate::controller::outbound::{Document, Fault, Latest, Poll, Request, Source, Trust};
use crate::outputs::parse_confirmation;
use crate::rotation::{Answer, Answers, Confirmation, Outage};

/// Each URL is asked ten times in an announcement, within these limits.
const INTERVALS: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(30)];

#[derive(Default)]
pub struct Confirmations {
    polls: BTreeMap<String, Poll<Confirmation>>,
    /// What those were started with.
    settings: Option<(Trust, Duration)>,
}

struct ConfirmUrl {
    url: Result<Url, url::ParseError>,
    request: Request,
    document: Document<Confirmation>,
}

impl Confirmations {
    /// Starts and ends polls to suit the spec, and gives what they have had so far.
    pub fn answers(
        &mut self,
        keys: &SigningKeys,
        key: &ObjectKey,
        spec: &SigningKeySpec,
    ) -> Answers {
        let ca = spec.publish.as_ref().and_then(|publish| publish.confirm_ca.as_deref());
        let trust = ca.map_or(Trust::Public, |ca| Trust::PublicAnd(ca.into()));
        let interval =
            (Duration::from(spec.rotation.announce) / 10).clamp(INTERVALS[0], INTERVALS[1]);
        let settings = Some((trust.clone(), interval));
        self.polls.retain(|url, _| self.settings == settings && spec.confirm_at().contains(url));
        self.settings = settings;
        for url in spec.confirm_at() {
            self.polls.entry(url.clone()).or_insert_with(|| {
                let request = Request {
                    outbound: keys.shared.outbound.clone(),
                    namespace: key.namespace.clone(),
                    trust: trust.clone(),
                    ca_field: "spec.publish.confirmCa",
                    revalidates: false,
                };
                let source =
                    ConfirmUrl { url: url.parse(), request, document: Document::default() };
                let (queue, key) = (keys.queue.clone(), key.clone());
                Poll::start(source, interval, move |_, _| queue.push(key.clone()))
            });
        }
        self.polls.iter().map(|(url, poll)| (url.clone(), answer(poll.latest()))).collect()
    }

    pub fn hurry(&self) {
        self.polls.values().for_each(Poll::hurry);
    }
}

fn answer(Latest { good, failure, .. }: Latest<Confirmation>) -> Answer {
    Answer {
        served: good,
        outage: failure.map(|(since, fault)| Outage { since, cause: fault.cause }),
    }
}

impl Source for ConfirmUrl {
    type Value = Confirmation;

    async fn ask(&mut self) -> Result<Arc<Confirmation>, Fault> {
        let url = self.url.as_ref();
        let url =
            url.map_err(|error| Fault::new(Reason::InvalidSpec, format!("it is no URL: {error}")))?;
        let parse = |body: &[u8]| {
            let refused = |error| format!("the reply is no usable JWKS: {error}");
            parse_confirmation(body)
                .map_err(|error| Fault::new(Reason::KeysRefused, refused(error)))
        };
        self.document.fetch(&self.request, url, parse).await
    }
}
