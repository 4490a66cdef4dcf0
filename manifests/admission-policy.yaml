# Narrows what Throng's resources may do in namespaces labelled throng.dev/confined=true.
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
        resources: [loadtests, brokerclusters, experiments]
  variables:
    - {name: spec, expression: "dyn(object.spec)"}
    # An Experiment's templates. What its sweep sets is checked as each trial is created.
    - name: test
      expression: "has(variables.spec.loadTest) ? variables.spec.loadTest : variables.spec"
    - name: broker
      expression: "has(variables.spec.brokerCluster) ? variables.spec.brokerCluster : variables.spec"
  validations:
    - expression: >-
        !has(variables.broker.podTemplate) &&
        !(has(variables.test.generators) && has(variables.test.generators.podTemplate))
      message: a podTemplate is not allowed in this namespace
    - expression: >-
        !has(variables.test.target) || has(variables.test.target.brokerCluster) ||
        (has(variables.spec.brokerCluster) &&
         !has(variables.test.target.urls) && !has(variables.test.target.azureIotHub))
      message: the target must be a brokerCluster in this namespace
    - expression: >-
        !has(variables.broker.image) && !has(variables.broker.custom) && !has(variables.broker.config)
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
