//! Finding the cluster as kubectl does, and saying what is amiss when there is none.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, anyhow, bail};
use kube::Config;
use kube::config::{KubeConfigOptions, Kubeconfig, KubeconfigError};

use super::proxy;

/// The chosen context of the kubeconfig, or where there is none, the pod's ServiceAccount.
pub async fn load(file: Option<&Path>, context: Option<&str>) -> anyhow::Result<Config> {
    let files = file.map_or_else(default_files, |file| vec![file.to_owned()]);
    let mut merged = Kubeconfig::default();
    // A missing file is skipped, unless a flag names it.
    for path in files.iter().filter(|path| file.is_some() || path.exists()) {
        merged = merged.merge(read(path)?)?;
    }
    let known: Vec<_> = merged.contexts.iter().map(|context| context.name.as_str()).collect();
    let chosen = context.or(merged.current_context.as_deref()).filter(|name| !name.is_empty());
    match chosen {
        _ if known.is_empty() && context.is_none() => {
            Config::incluster().map_err(|_| nothing_configured(&files))
        }
        _ if known.is_empty() => Err(nothing_configured(&files)),
        None => {
            bail!("the kubeconfig has no current context: pass --context {}", known.join(" or "))
        }
        Some(name) if !known.contains(&name) => {
            bail!("the kubeconfig has no context {name:?}: pass --context {}", known.join(" or "))
        }
        Some(name) => {
            let name = name.to_owned();
            (for_context(merged, &name).await)
                .with_context(|| format!("context {name:?} of the kubeconfig cannot be used"))
        }
    }
}

async fn for_context(merged: Kubeconfig, name: &str) -> anyhow::Result<Config> {
    let own_proxy = || {
        let context = merged.contexts.iter().find(|it| it.name == name)?.context.as_ref()?;
        let cluster = merged.clusters.iter().find(|it| it.name == context.cluster)?;
        cluster.cluster.as_ref()?.proxy_url.clone()
    };
    let own_proxy = own_proxy();
    let options = KubeConfigOptions { context: Some(name.into()), ..Default::default() };
    let mut config = match Config::from_custom_kubeconfig(merged, &options).await {
        Err(KubeconfigError::ParseNoProxy(_)) => bail!(
            "NO_PROXY has an entry that is empty, or is no host, address or range: remove it, and any comma \
             at the start or the end"
        ),
        config => config?,
    };
    config.proxy_url = proxy::choose(&config.cluster_url, own_proxy.as_deref(), config.proxy_url)?;
    Ok(config)
}

fn default_files() -> Vec<PathBuf> {
    match env::var_os("KUBECONFIG").filter(|list| !list.is_empty()) {
        Some(list) => env::split_paths(&list).collect(),
        None => env::home_dir().map(|home| home.join(".kube/config")).into_iter().collect(),
    }
}

fn read(path: &Path) -> anyhow::Result<Kubeconfig> {
    let shown = path.display();
    Kubeconfig::read_from(path).map_err(|error| match error {
        KubeconfigError::ReadConfig(cause, _) => anyhow!("cannot read kubeconfig {shown}: {cause}"),
        // The details would quote the file, credentials and all.
        _ => anyhow!("{shown} is not a valid kubeconfig: `kubectl config view --kubeconfig {shown}` shows the fault"),
    })
}

fn nothing_configured(files: &[PathBuf]) -> anyhow::Error {
    let files: Vec<_> = files.iter().map(|file| file.display().to_string()).collect();
    anyhow!(
        "no cluster is configured in {}: set KUBECONFIG, or pass --kubeconfig, as for kubectl",
        files.join(" or ")
    )
}
