# Narrows what LoadTests and BrokerClusters may do in namespaces labelled throng.dev/confined=true.
# See docs/security.md. It needs Kubernetes 1.30.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: throng-confined
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [throng.dev]
        apiVersions: ["*"]
        operations: [CREATE, UPDATE]
        resources: [loadtests, brokerclusters]
  variables:
    - {name: spec, expression: "dyn(object.spec)"}
  validations:
    - expression: >-
        !has(variables.spec.podTemplate) &&
        !(has(variables.spec.generators) && has(variables.spec.generators.podTemplate))
      message: a podTemplate is not allowed in this namespace
    - expression: "!has(variables.spec.target) || has(variables.spec.target.brokerCluster)"
      message: the target must be a brokerCluster in this namespace
    - expression: >-
        !has(variables.spec.image) && !has(variables.spec.custom) && !has(variables.spec.config)
      message: a broker's own image, command or config is not allowed in this namespace
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: throng-confined
spec:
  policyName: throng-confined
  validationActions: [Deny]
  matchResources:
    namespaceSelector:
      matchLabels:
        throng.dev/confined: "true"
