//! What broker pods and generator pods have in common.

mod health;
mod overlay;

pub(crate) use health::{Health, health};
pub(crate) use overlay::Overlay;

use k8s_openapi::api::core::v1::{
    Capabilities, Container, ContainerPort, PodSecurityContext, PodSpec, SeccompProfile,
    SecurityContext,
};

/// A pod of one container that meets Pod Security `restricted`, and cannot call the API server.
///
/// With no `user` it runs as the image's, so that a cluster that assigns its own ids can do so.
pub(crate) fn restricted(container: Container, user: Option<i64>) -> PodSpec {
    let security_context = Some(SecurityContext {
        allow_privilege_escalation: Some(false),
        read_only_root_filesystem: Some(true),
        capabilities: Some(Capabilities { drop: Some(vec!["ALL".into()]), add: None }),
        ..SecurityContext::default()
    });
    PodSpec {
        containers: vec![Container { security_context, ..container }],
        automount_service_account_token: Some(false),
        enable_service_links: Some(false),
        termination_grace_period_seconds: Some(10),
        security_context: Some(PodSecurityContext {
            run_as_non_root: Some(true),
            run_as_user: user,
            run_as_group: user,
            seccomp_profile: Some(SeccompProfile {
                type_: "RuntimeDefault".into(),
                localhost_profile: None,
            }),
            ..PodSecurityContext::default()
        }),
        ..PodSpec::default()
    }
}

pub(crate) fn port(name: &str, number: u16) -> ContainerPort {
    ContainerPort {
        name: Some(name.into()),
        container_port: number.into(),
        ..ContainerPort::default()
    }
}
