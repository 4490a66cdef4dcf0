apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "throng.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "throng.labels" . | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "throng.name" . }}
  labels:
    {{- include "throng.labels" . | nindent 4 }}
rules:
  - apiGroups: [throng.dev]
    resources: [loadtests, brokerclusters]
    verbs: [get, list, watch]
  - apiGroups: [throng.dev]
    resources: [loadtests/status, brokerclusters/status]
    verbs: [get, patch]
  # Some clusters ask for this before an owner reference may block deletion.
  - apiGroups: [throng.dev]
    resources: [loadtests/finalizers, brokerclusters/finalizers]
    verbs: [update]
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch, create, delete]
  - apiGroups: [""]
    resources: [services, configmaps]
    verbs: [get, list, watch, create, patch, delete]
  # Secrets are read by name, never listed or watched.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, create, delete]
  - apiGroups: [apps]
    resources: [statefulsets]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ include "throng.name" . }}
  labels:
    {{- include "throng.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ include "throng.name" . }}
subjects:
  - kind: ServiceAccount
    name: {{ include "throng.name" . }}
    namespace: {{ .Release.Namespace | quote }}
