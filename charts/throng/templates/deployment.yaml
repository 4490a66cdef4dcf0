apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "throng.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "throng.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  strategy:
    type: RollingUpdate
  selector:
    matchLabels:
      {{- include "throng.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "throng.labels" . | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "throng.name" . }}
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      # The user is the image's, so that a cluster that assigns its own ids can do so.
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "throng.selector" . | nindent 14 }}
      containers:
        - name: operator
          image: {{ include "throng.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [operator]
          env:
            - name: THRONG_IMAGE
              value: {{ include "throng.image" . | quote }}
            - name: THRONG_IMAGE_PULL_POLICY
              value: {{ .Values.image.pullPolicy }}
            {{- $images := list }}
            {{- range $name, $engine := .Values.engines }}
            {{- with $engine.image }}
            {{- $images = append $images (printf "%s=%s" $name .) }}
            {{- end }}
            {{- end }}
            {{- with $images }}
            - name: THRONG_ENGINE_IMAGES
              value: {{ join "," . | quote }}
            {{- end }}
            {{- with .Values.namespaces }}
            - name: THRONG_NAMESPACES
              value: {{ join "," . | quote }}
            {{- end }}
            - name: THRONG_LEASE
              value: {{ .Release.Namespace }}/{{ include "throng.name" . }}
            - name: THRONG_IDENTITY
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: RUST_LOG
              value: {{ quote .Values.logLevel }}
          ports:
            - name: http
              containerPort: 8080
          # The timeouts allow for a node that a load test is keeping busy.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          {{- with .Values.resources }}
          resources:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      {{- range $field := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
