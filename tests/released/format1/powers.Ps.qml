<qgis version="3.22" styleCategories="Symbology">
<pipe>
<rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" alphaBand="-1" nodataColor="" classificationMin="0.08912509381337455" classificationMax="0.8912509381337456">
<rastershader>
<colorrampshader colorRampType="INTERPOLATED" classificationMode="2" clip="0" minimumValue="0.08912509381337455" maximumValue="0.8912509381337456">
<item value="0.08912509381337455" color="#000000" alpha="255" label="-10.5 dB"/>
<item value="0.11885022274370183" color="#06142b" alpha="255" label="-9.2 dB"/>
<item value="0.15848931924611134" color="#0b2857" alpha="255" label="-8.0 dB"/>
<item value="0.21134890398366465" color="#113c82" alpha="255" label="-6.8 dB"/>
<item value="0.28183829312644537" color="#1650ae" alpha="255" label="-5.5 dB"/>
<item value="0.3758374042884442" color="#1c64d9" alpha="255" label="-4.2 dB"/>
<item value="0.5011872336272722" color="#5c90e4" alpha="255" label="-3.0 dB"/>
<item value="0.6683439175686147" color="#9dbcef" alpha="255" label="-1.8 dB"/>
<item value="0.8912509381337456" color="#dde8f9" alpha="255" label="-0.5 dB"/>
<rampLegendSettings useContinuousLegend="0"/>
</colorrampshader>
</rastershader>
</rasterrenderer>
</pipe>
<blendMode>0</blendMode>
</qgis>
