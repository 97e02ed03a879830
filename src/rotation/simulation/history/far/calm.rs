//! The far cluster's part in the end of a history. Without one, each of these does nothing.

use super::super::calm::end_pods;
use super::{Far, History};
use crate::rotation::simulation::cluster::{NAMESPACES, SOURCE};
use crate::rotation::simulation::driver::Driver;
use crate::rotation::simulation::judge::{Breach, Verdict};
use crate::rotation::simulation::link::{URL, served_keys};
use crate::rotation::{Health, testing};

impl History {
    /// The far controller that goes on keeps all that it remembers.
    pub(in super::super) fn mend_the_far_cluster(&mut self) -> Verdict {
        let Some(far) = &mut self.far else { return Ok(()) };
        far.mend_everything();
        self.cluster.spec_mut().policy.confirm_at = vec![URL.to_owned()];
        self.finish_far_pass(0)?;
        while !self.far().controllers[0].is_idle() {
            self.far_act(0, Driver::end_a_slow_write)?;
        }
        Ok(())
    }

    /// Polls in both directions, with a far pass in between. Returns whether a status or a pod has changed.
    pub(in super::super) fn far_cluster_catches_up(&mut self) -> Result<bool, Breach> {
        let Some(far) = &self.far else { return Ok(false) };
        let status = far.cluster.spec().reported.clone();
        // The first may only end a request from before the link was mended.
        (0..2).for_each(|_| self.poll_the_origin(0));
        self.audit_the_mirror(0)?;
        self.poll_the_mirror(0);
        let Far { cluster, controllers, .. } = self.far();
        let report = controllers[0].report.as_ref().ok_or("a far status is withheld")?;
        Ok(end_pods(cluster, report) > 0 || cluster.spec().reported != status)
    }

    pub(in super::super) fn mirror_has_healed(&self) -> Verdict {
        let Some(Far { cluster, controllers, .. }) = &self.far else { return Ok(()) };
        let keys = served_keys(&self.cluster).ok_or("the origin serves nothing")?;
        let is_as_wanted = |index: usize| {
            cluster.set_in(index).map(|set| &set.keys)
                == cluster.objects.namespaces[index].consents.then_some(&keys)
        };
        let report = controllers[0].report.as_ref();
        let served = testing::confirmation(cluster.set_in(SOURCE), &cluster.spec().reported);
        let doubts = &self.cluster.spec().reported.urls_in_doubt;
        let has_healed = (0..NAMESPACES.len()).all(is_as_wanted)
            && report.is_some_and(|it| it.health == Health::Ready && !it.needs_retry)
            && served.as_ref().is_some_and(|it| it.is_settled && *it.keys == *keys)
            && doubts.is_empty();
        has_healed.then_some(()).ok_or_else(|| {
            let health = report.map(|report| &report.health);
            format!("the mirror has not healed: {health:?}, serving {served:?}, doubted {doubts:?}")
        })
    }
}
