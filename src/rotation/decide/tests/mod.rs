//! Tables: a snapshot goes in, and the round's writes come out. The simulation has the interleavings.

mod backends;
mod keyrings;
mod mirrors;
mod outputs;
mod pods;
mod rivals;
mod slow_writes;
mod stalls;
mod urls;
mod warnings;

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use crate::keys::{Algorithm, KeyKind};
use crate::rotation::testing::{self, key_id};
use crate::rotation::*;

const EVERY: i64 = 1_000;

/// What the case is, how it differs from [`Scene::calm`], and the round's decisions, one a line.
type Case = (&'static str, fn(&mut Scene), &'static [&'static str]);

/// The SigningKey in `auth`, with a copy in `shop`.
struct Scene {
    snapshot: Snapshot,
    carried: Carried,
    /// The writes that fail.
    errors: BTreeMap<Target, WriteError>,
    /// The writes that get no answer.
    hanging: Vec<Target>,
    /// What goes wrong with each rendering.
    flaw: Option<String>,
    import: Result<&'static str, Obstacle>,
    keys_made: usize,
    /// Those that have begun, and have had no reply.
    calls: Vec<Call>,
    events: Vec<Event>,
    report: Option<Box<Report>>,
}

fn at(second: i64) -> Timestamp {
    Timestamp::UNIX_EPOCH + SignedDuration::from_secs(second)
}

fn set(namespace: &str) -> Target {
    Target::Set(namespace.to_owned())
}

fn key(kid: &str) -> Key {
    Key {
        id: key_id(kid),
        kind: KeyKind::new(Algorithm::ES256, 0),
        created_at: at(0),
        home: Home::Secret,
    }
}

#[track_caller]
fn check(cases: &[Case]) {
    for (name, arrange, expected) in cases {
        let mut scene = Scene::calm();
        arrange(&mut scene);
        assert_eq!(scene.round(), *expected, "{name}");
    }
}

impl Scene {
    /// At second 200. `k0` has signed since second 0, `k1` has been announced since then, and every
    /// output is current.
    fn calm() -> Self {
        let seconds = SignedDuration::from_secs;
        let policy = Policy {
            kind: key("").kind,
            every: seconds(EVERY),
            announce: seconds(100),
            retention: Retention { token_lifetime: seconds(50), ..Retention::default() },
            backend: None,
            forgotten_backend: None,
            max_hold: None,
            suspend: false,
            revoked: [].into(),
            rotate: None,
            refresh: None,
            confirm_at: Vec::new(),
        };
        let mut keyring = Keyring::new("first".into(), key("k0"), key("k1"), &policy, at(0));
        (keyring.stamp.revision, keyring.next.announced_at) = (2, Some(at(0)));
        let copies = ["shop".to_owned()];
        let snapshot = Snapshot {
            read_at: at(200),
            freshness: Freshness::Cached,
            nonce: "nonce".into(),
            namespace: "auth".into(),
            spec: Spec {
                policy,
                revoked: Vec::new(),
                revocation_notes: Vec::new(),
                import: None,
                recover: None,
                reported: Reported::default(),
            },
            input_fault: None,
            read_faults: BTreeMap::new(),
            issuer_files: 0,
            signer: None,
            sets: BTreeMap::new(),
            placement: Placement {
                consenting: copies.clone().into(),
                wanted: copies.into(),
                ..Placement::default()
            },
            pods: Vec::new(),
            pods_fault: None,
            answers: Answers::new(),
            backends: BackendView::default(),
            upstream: None,
            has_rival: false,
            keyring: Some(StoredKeyring {
                version: "7".into(),
                content: testing::readable(keyring),
            }),
        };
        let (carried, errors, hanging, flaw, events) = Default::default();
        let mut scene = Self {
            snapshot,
            carried,
            errors,
            hanging,
            flaw,
            import: Err(Obstacle::lasting("")),
            keys_made: 2,
            calls: Vec::new(),
            events,
            report: None,
        };
        scene.live().round();
        (scene.carried, scene.events) = Default::default();
        scene
    }

    fn live(&mut self) -> &mut Self {
        self.snapshot.freshness = Freshness::Live;
        self
    }

    fn at(&mut self, second: i64) -> &mut Self {
        self.snapshot.read_at = at(second);
        self
    }

    fn revoke(&mut self, kids: &[&str]) -> &mut Self {
        self.snapshot.spec.revoked = kids.iter().map(|kid| (*kid).to_owned()).collect();
        self.snapshot.spec.policy.revoked = self.snapshot.spec.revoked.iter().cloned().collect();
        self
    }

    fn fail(&mut self, target: Target, error: WriteError) -> &mut Self {
        self.errors.insert(target, error);
        self
    }

    fn deny(&mut self, target: Target) -> &mut Self {
        self.fail(target, WriteError::Refused(Refusal::Denied("no".into())))
    }

    fn delete(&mut self, targets: &[Target]) -> &mut Self {
        for target in targets {
            match target {
                Target::Keyring => self.snapshot.keyring = None,
                Target::Signer => self.snapshot.signer = None,
                Target::Set(namespace) => drop(self.snapshot.sets.remove(namespace)),
            }
        }
        self
    }

    fn output(&mut self, target: Target) -> &mut Output {
        match target {
            Target::Set(namespace) => {
                Arc::make_mut(self.snapshot.sets.get_mut(&namespace).unwrap())
            }
            _ => &mut self.snapshot.signer.as_mut().unwrap().output,
        }
    }

    fn edit(&mut self, target: Target) -> &mut Self {
        self.output(target).fingerprint = Fingerprint::default();
        self
    }

    fn keyring(&mut self) -> &mut KeyringContent {
        &mut self.snapshot.keyring.as_mut().unwrap().content
    }

    /// Runs rounds, each as fresh as the last one asked for, up to the report.
    fn pass(&mut self) -> &mut Self {
        self.lines_of_pass();
        self
    }

    fn lines_of_pass(&mut self) -> Vec<String> {
        let mut lines = Vec::new();
        self.report = None;
        while self.report.is_none() {
            lines.extend(self.round());
        }
        lines
    }

    /// Runs one round, and makes the snapshot what a read after it would find.
    fn round(&mut self) -> Vec<String> {
        let (snapshot, now) = (self.snapshot.clone(), self.snapshot.read_at);
        let (mut lines, mut rendered) = (Vec::new(), None);
        self.carried.fold(Outcome::Read(&snapshot), now);
        loop {
            let outcomes = match decide(&snapshot, &self.carried, now) {
                Decision::Need(Need::Read(freshness)) => {
                    self.snapshot.freshness = freshness;
                    return [lines, vec![format!("read {freshness:?}")]].concat();
                }
                Decision::Need(Need::Key(source)) => vec![self.key_from(source, &mut lines)],
                Decision::Need(Need::Certificates(keys)) => {
                    lines.push(format!("certify {}", kids(keys.iter().map(|key| &key.id), None)));
                    let renewed =
                        keys.into_iter().map(|key| (key.id.thumbprint, testing::CERTIFICATE));
                    vec![Outcome::Certificates(Ok(renewed.collect()))]
                }
                Decision::Save(draft) => vec![self.save(draft, &mut lines)],
                Decision::Render(desired) => {
                    let fingerprints = testing::fingerprints(rendered.insert(desired.clone()));
                    vec![Outcome::Rendered(&snapshot, desired, fingerprints, self.flaw.clone())]
                }
                Decision::Write(writes) => {
                    let desired = rendered.as_ref().unwrap();
                    let (line, outcomes): (Vec<_>, _) =
                        writes.into_iter().map(|it| self.write(it, desired)).unzip();
                    lines.push(line.join(", "));
                    outcomes
                }
                Decision::UpdatePods(writes) => {
                    lines.push(writes.iter().map(pods::describe).collect::<Vec<_>>().join(", "));
                    writes.into_iter().map(pods::carry_out).collect()
                }
                Decision::Call(calls) => self.begin(calls, &mut lines),
                Decision::Wait(until) => {
                    self.carried.fold(Outcome::Postponed, now);
                    return [lines, vec![format!("wait until {}", until.as_second())]].concat();
                }
                Decision::Report(report) => {
                    self.carried.fold(Outcome::Reported(Delivery::Stored), now);
                    report
                        .summary
                        .iter()
                        .for_each(|it| self.snapshot.spec.reported = testing::reported(it));
                    self.snapshot.freshness = self.carried.first_read();
                    return [lines, vec![health(&self.report.insert(report).health)]].concat();
                }
            };
            for outcome in outcomes {
                self.events.extend(self.carried.fold(outcome, now));
            }
        }
    }

    fn key_from(&mut self, source: KeySource, lines: &mut Vec<String>) -> Outcome<'static> {
        let id = match &source {
            KeySource::Generate(_, priority) | KeySource::Placeholder(_, priority) => {
                let is_real = matches!(source, KeySource::Generate(..));
                lines.push(format!(
                    "{} {priority:?}",
                    if is_real { "generate" } else { "placeholder" }
                ));
                self.keys_made += 1;
                Ok(key_id(&format!("k{}", self.keys_made - 1)))
            }
            KeySource::Ordered(order) => Ok(key_id(&order.handle.id)),
            KeySource::Import => self.import.clone().map(key_id),
            KeySource::Signer => Ok(self.snapshot.signing_key().unwrap().clone()),
        };
        let key = id.map(|id| testing::new_key(id, &source, &self.snapshot));
        Outcome::Key(source, key)
    }

    fn save(&mut self, draft: Arc<Draft>, lines: &mut Vec<String>) -> Outcome<'static> {
        let keyring = &draft.keyring;
        let keys = kids(keyring.keys().map(|key| &key.id), Some(&keyring.active.key.id.kid));
        lines.push(format!("save {keys}"));
        if self.hanging.contains(&Target::Keyring) {
            return Outcome::Unfinished(Target::Keyring);
        }
        let result = self.errors.get(&Target::Keyring).cloned().map_or(Ok(()), Err).map(|()| {
            let version = format!("{:?}", keyring.stamp);
            let content = testing::readable(keyring.clone());
            self.snapshot.keyring.insert(StoredKeyring { version, content }).version.clone()
        });
        Outcome::Saved(draft, result)
    }

    fn write(&mut self, write: Write, desired: &Desired) -> (String, Outcome<'static>) {
        let result = self.errors.get(&write.target).cloned().map_or(Ok(()), Err);
        let mut after = self.snapshot.clone();
        let what = match (&write.target, write.action) {
            (Target::Set(namespace), Action::Delete) => {
                after.sets.remove(namespace);
                namespace.clone()
            }
            (Target::Set(namespace), _) => {
                let old = self
                    .snapshot
                    .sets
                    .get(namespace)
                    .map(|old| (old.is_terminating, old.has_finalizers));
                let (is_terminating, has_finalizers) = old.unwrap_or_default();
                let is_copy = self.snapshot.is_copy(&write.target);
                let set = testing::set_in(desired, namespace, is_copy).unwrap();
                let set = Arc::new(Output {
                    is_terminating,
                    has_finalizers,
                    issuer_files: self.snapshot.issuer_files,
                    ..set
                });
                after.sets.insert(namespace.clone(), set.clone());
                format!("{namespace} {}", kids(&*set.keys, None))
            }
            (_, Action::Record) => {
                testing::record_in(after.signer.as_mut().unwrap(), desired);
                "in signer".to_owned()
            }
            _ => {
                let signer = after.signer.insert(testing::signer(desired.signer.as_ref().unwrap()));
                format!("signer {}", kids(&*signer.output.keys, None))
            }
        };
        let hangs = self.hanging.contains(&write.target);
        if result.is_ok() && !hangs {
            self.snapshot = after;
        }
        let verb = if write.is_retry { "Retry".into() } else { format!("{:?}", write.action) };
        let outcome =
            if hangs { Outcome::Unfinished(write.target) } else { Outcome::Wrote(write, result) };
        (format!("{} {what}", verb.to_lowercase()), outcome)
    }

    fn health(&self) -> String {
        health(&self.report.as_ref().unwrap().health)
    }

    /// As a new leader would be.
    fn restart(&mut self) -> &mut Self {
        self.carried = Carried::default();
        self
    }

    fn summary(&self) -> &Summary {
        self.report.as_ref().unwrap().summary.as_ref().unwrap()
    }
}

/// The Active key is in brackets.
fn kids<'a>(keys: impl IntoIterator<Item = &'a KeyId>, active: Option<&String>) -> String {
    let show = |KeyId { kid, .. }: &KeyId| {
        if Some(kid) == active { format!("[{kid}]") } else { kid.clone() }
    };
    keys.into_iter().map(show).collect::<Vec<_>>().join(" ")
}

/// The names of the nested variants, such as `Stalled Refused Signer NameTaken`.
fn health(health: &Health) -> String {
    let text = format!("{health:?}").replace("Some", "").replace("None", "");
    let words = text.split(|it: char| !it.is_alphanumeric());
    words.filter(|word| word.starts_with(char::is_uppercase)).collect::<Vec<_>>().join(" ")
}
