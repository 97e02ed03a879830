//! The pods that run Keywheel's daemons, and what their command lines say.

use std::collections::BTreeSet;

use k8s_openapi::api::core::v1::Pod;
use kube::api::ListParams;
use kube::{Api, Client};

use crate::api::ObjectKey;
use crate::api::names::{KEYWHEEL, label_of};
use crate::cli::pods::UNFINISHED;
use crate::issuers::DEFAULT_PUBLIC_URL;
use crate::runtime;

pub struct DaemonPod {
    pub name: ObjectKey,
    pub component: Component,
    pub is_ready: bool,
    pub takes_the_lease: bool,
    pub has_backends: bool,
    pub metrics_port: Option<u16>,
    /// The flags that all daemons must have alike, each in one spelling.
    pub shared_flags: BTreeSet<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Component {
    Controller,
    Server,
}

/// Those with the chart's labels that are not on their way out.
pub async fn list(client: &Client) -> kube::Result<Vec<DaemonPod>> {
    let params = ListParams::default()
        .labels("app.kubernetes.io/component in (controller,server)")
        .fields(UNFINISHED);
    runtime::list(Api::all(client.clone()), params, DaemonPod::of).await
}

impl DaemonPod {
    fn of(Pod { metadata, spec, status }: Pod) -> Option<Self> {
        // `nameOverride` changes the first label, and an alias in a parent chart both.
        let labels =
            ["app.kubernetes.io/name", "helm.sh/chart"].map(|name| label_of(&metadata, name));
        let (component, args) = spec?.containers.into_iter().find_map(|container| {
            let mut signs = labels.into_iter().chain([container.image.as_deref()]).flatten();
            let is_keywheel = signs.any(|text| text.contains(KEYWHEEL));
            let args = [container.command, container.args].into_iter().flatten().flatten();
            let args: Vec<_> = args.filter(|_| is_keywheel).collect();
            let component = args.iter().find_map(|arg| match &**arg {
                "controller" => Some(Component::Controller),
                "server" => Some(Component::Server),
                _ => None,
            });
            Some((component?, args))
        })?;
        let conditions = status.and_then(|status| status.conditions).unwrap_or_default();
        metadata.deletion_timestamp.is_none().then(|| Self {
            name: ObjectKey::of(&metadata),
            component,
            is_ready: conditions.iter().any(|it| it.type_ == "Ready" && it.status == "True"),
            takes_the_lease: !values(&args, "--leader-election").contains(&"false"),
            has_backends: !values(&args, "--backends").is_empty(),
            metrics_port: values(&args, "--metrics-listen")
                .pop()
                .and_then(|it| it.rsplit(':').next()?.parse().ok()),
            shared_flags: shared_flags(&args),
        })
    }
}

fn shared_flags(args: &[String]) -> BTreeSet<String> {
    let public_url = values(args, "--public-url").pop().unwrap_or(DEFAULT_PUBLIC_URL);
    let prefixes = values(args, "--issuer-prefix").into_iter().map(|it| ("--issuer-prefix", it));
    let namespaces = values(args, "--key-namespaces").into_iter().flat_map(|list| list.split(','));
    (prefixes.chain([("--public-url", public_url)]))
        .chain(namespaces.map(|namespace| ("--key-namespaces", namespace)))
        .map(|(flag, value)| format!("{flag}={}", value.trim_end_matches('/')))
        .collect()
}

/// Of both `--flag=VALUE` and `--flag VALUE`.
fn values<'a>(args: &'a [String], flag: &str) -> Vec<&'a str> {
    let value = |(index, arg): (usize, &'a String)| match arg.strip_prefix(flag)? {
        "" => args.get(index + 1).map(String::as_str),
        rest => rest.strip_prefix('='),
    };
    args.iter().enumerate().filter_map(value).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_that_mean_the_same_are_alike_however_they_are_written() {
        let flags =
            |line: &str| shared_flags(&line.split(' ').map(String::from).collect::<Vec<_>>());
        let plain = flags("server --key-namespaces=a,b --issuer-prefix=a=https://a.test");

        assert_eq!(
            flags(&format!(
                "controller --issuer-prefix a=https://a.test/ --key-namespaces b --key-namespaces=a \
                 --public-url {DEFAULT_PUBLIC_URL}/"
            )),
            plain
        );
        assert_ne!(flags("server --key-namespaces=a,b --issuer-prefix=b=https://a.test"), plain);
    }
}
